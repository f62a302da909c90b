// The table to sort and search. Names reach the page through `textContent` alone.

const AT_ONCE = 200;
const ON_PAPER = 20;

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const { tHead: head, tBodies: [body] } = byId("lines");
const collator = new Intl.Collator("en", { numeric: true });
const view = { column: data.sorted, reversed: false, most: AT_ONCE, rows: [], chosen: null, mark: null, span: null };

// Letter case, accents, and spaces around an equals sign do not count in a search.
const folded = (text) =>
  text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").toLowerCase().replace(/\s*=\s*/g, "=");
for (const row of data.rows) row.words = folded(row.cells.slice(0, data.named + 1).join(" "));

const descending = () => data.columns[view.column].largestFirst !== view.reversed;

// A measure that does not exist comes last in both directions.
function compare(first, second) {
  const column = view.column;
  const direction = descending() ? -1 : 1;
  if (column <= data.named) return direction * collator.compare(first.cells[column], second.cells[column]);
  const [a, b] = [first.sizes[column], second.sizes[column]];
  return a === null || b === null ? (a === null) - (b === null) : direction * Math.sign(a - b);
}

const kindOf = (column) => (column > data.named ? "number" : column === data.named ? "name" : "");

function update() {
  const words = folded(byId("search").value).split(/\s+/);
  view.rows = data.rows.filter((row) => words.every((word) => row.words.includes(word))).sort(compare);
  body.replaceChildren();
  view.rows.slice(0, view.most).forEach((row, position) => {
    const tableRow = body.insertRow();
    tableRow.tabIndex = position ? -1 : 0;
    tableRow.classList.toggle("beyond-print", position >= ON_PAPER);
    tableRow.setAttribute("aria-current", row === view.chosen);
    row.cells.forEach((text, column) => Object.assign(tableRow.insertCell(), { textContent: text, className: kindOf(column) }));
  });
  for (const cell of head.rows[0].cells) cell.removeAttribute("aria-sort");
  head.rows[0].cells[view.column].setAttribute("aria-sort", descending() ? "descending" : "ascending");
  byId("more").hidden = view.rows.length <= view.most;
  byId("count").textContent = countOf(body.rows.length);
  byId("printed").textContent = countOf(Math.min(body.rows.length, ON_PAPER));
}

function countOf(shown) {
  const sought = byId("search").value.trim();
  const [some, all] = [shown, view.rows.length].map((count) => count.toLocaleString("en"));
  if (!shown) return `No row matches “${sought}”. ${data.elsewhere}`;
  const counted = `${some} of ${all} ${view.rows.length === 1 ? "row" : "rows"}`;
  return sought ? `Showing ${counted} with “${sought}”. ${data.elsewhere}` : `Showing ${counted}.`;
}

function choose(tableRow) {
  const row = (view.chosen = view.rows[tableRow.sectionRowIndex]);
  for (const other of body.rows) {
    other.setAttribute("aria-current", other === tableRow);
    other.tabIndex = other === tableRow ? 0 : -1;
  }
  const { quantity, answer, topic, holds } = data.queries[row.query];
  let effect = "Several tables share it, so its curve is not drawn here. yodo explain works it out.";
  if (row.straight) effect = "With the strategy held fixed, the answer is a straight line in it.";
  if (row.curve) {
    const [zero, , one] = row.curve.map((knot) => figure(knot[1]));
    effect = row.sign ? `The answer runs from ${zero} at a value of 0 to ${one} at 1.` : "The parameter has no effect on it.";
  }
  let region = row.region ? `Whatever its value, ${topic} stays ${holds}.` : "The report lacks its admissible region.";
  if (row.flipsTo !== null) {
    region = `In the ${row.curve ? "shaded" : "admissible"} region, ${row.admissible}, ${topic} stays ${holds}. ` +
      `Past the nearest edge where that ends, it is ${row.flipsTo}.`;
  }
  if (row.region && !row.curve) region += data.proofCaveat;
  byId("chosen-name").textContent = row.cells[data.named] + (data.named ? `, in case ${row.cells[0]}` : "");
  byId("chosen-effect").textContent =
    `${row.curve ? "The dot is the model's value," : "The model's value is"} ${row.cells[data.named + 1]}, ` +
    `where ${quantity} is ${answer}. ${effect}`;
  byId("chosen-region").textContent = region;
  byId("chosen").classList.toggle("no-curve", !row.curve);
  if (row.curve) return redraw();
  byId("curve").replaceChildren();
  shape(byId("curve"), "rect", { class: "grid", x: 1, y: 1, width: 438, height: 248, fill: "none" });
  shape(byId("curve"), "text", { x: 220, y: 125, "text-anchor": "middle" }, "The report holds no curve for it.");
}

function redraw() {
  const row = view.chosen;
  const { threshold } = data.queries[row.query];
  const near = closeUp(row, threshold);
  byId("zoom").hidden = !near;
  const [start, end] = (view.span = near && !byId("whole").checked ? near : [0, 1]);
  view.mark = drawCurve(byId("curve"), row, threshold, view.span);
  byId("trial").value = (row.curve[1][0] - start) / (end - start);
  tryValue(row.curve[1][0]);
}

// Typed as it is shown here, a value does what the sentence says.
function tryValue(value) {
  const { curve, region, query } = view.chosen;
  const flips = (candidate) => candidate < region[0] || candidate > region[1];
  const { threshold } = data.queries[query];
  const answer = faithful(knotAt(curve, value)[1], (candidate) => threshold !== null && candidate > threshold);
  view.mark(value);
  byId("tried").textContent =
    `At ${faithful(value, flips)} the answer is ${answer}, and the conclusion ${flips(value) ? "flips" : "holds"}.`;
}

function slide({ target }) {
  const [start, end] = view.span;
  tryValue(tidy(start + target.valueAsNumber * (end - start)));
}

function restart() {
  view.most = AT_ONCE;
  byId("window").scrollTop = 0;
  update();
}

head.insertRow();
data.columns.forEach(({ heading, meaning }, column) => {
  const cell = Object.assign(document.createElement("th"), { scope: "col", className: kindOf(column) });
  const button = Object.assign(document.createElement("button"), { textContent: heading, title: meaning });
  cell.addEventListener("click", () => {
    Object.assign(view, { reversed: view.column === column && !view.reversed, column });
    restart();
  });
  head.rows[0].appendChild(cell).append(button);
});
byId("search").addEventListener("input", restart);
byId("trial").addEventListener("input", slide);
byId("whole").addEventListener("change", redraw);
byId("more").addEventListener("click", () => {
  view.most *= 2;
  update();
});
body.addEventListener("click", ({ target }) => target.closest("tr") && choose(target.closest("tr")));
body.addEventListener("keydown", (event) => {
  const here = event.target;
  const moves = { ArrowDown: here.nextElementSibling, ArrowUp: here.previousElementSibling, Enter: here, " ": here };
  if (!moves[event.key]) return;
  event.preventDefault();
  moves[event.key].focus();
  choose(moves[event.key]);
});

update();
choose(body.rows[0]);
byId("tool").hidden = false;
