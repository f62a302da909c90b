"""From a query to gradients: reduce, plan, then contract and differentiate under JAX.

Planning needs no JAX. Only `arithmetic`, `compiler`, `dense`, `device`, `fusion`, `kernel` and
`program` import it. These terms are used throughout:

- A step contracts two tensors `a` and `b` into `out`. A plan is a binary tree of steps.
- A column is one setting of the factors' entries and of the soft evidence. A pass runs several.
- A lane is one of the gradients that a backward pass computes together.
- A slot is one position in the kernel's buffer of values, or in its buffer of adjoints.
- A slice is the contraction with some variables fixed. The slices' results add up.
"""
