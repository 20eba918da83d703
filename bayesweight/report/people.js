"use strict";
// Sorts and filters the table of people, and draws a person's panels when they are opened.
const byId = (id) => document.getElementById(id);
const everyModel = JSON.parse(byId("curves").textContent);
const table = byId("people");
const others = [...document.querySelectorAll("template.people")].map((own) => own.content);
const contents = [table, ...others].map((own) => [...own.children]);
let curves, people;
const COLOURS = ["#0072B2", "#D55E00"];
const [LEFT, RIGHT, TOP, BOTTOM] = [44, 290, 26, 184];

function add(svg, tag, attributes, text = "") {
  const node = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
}

function ticks(low, high, logarithmic) {
  if (logarithmic && high > 4 * low) {
    const multiples = high > 300 * low ? [1] : [1, 2, 5];
    const powers = Array.from({ length: 13 }, (_, index) => 10 ** (index - 6));
    return powers.flatMap((power) => multiples.map((m) => m * power)).filter((at) => at >= low && at <= high);
  }
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = power * [1, 2, 5, 10].find((multiple) => (high - low) / (power * multiple) <= 6);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

function limits(name, values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  // A sharp peak would flatten the rest of a prior.
  if (name === "resources" || (name === "prior" && high > 12)) return [Math.max(low, high / 1e4) / 1.15, high * 1.15, true];
  if (name === "prior") return [0, high * 1.05, false];
  return [Math.min(low, -0.01) * 1.1, Math.max(high, 0.01) * 1.1, false];
}

function panel(person, name, title) {
  const svg = byId("blank").content.firstElementChild.cloneNode();
  const dots = name === "bias" ? person.data : [];
  const values = [...person[name].flat(2), ...dots].filter((value) => value !== null);
  svg.setAttribute("aria-label", title);
  add(svg, "text", { x: (LEFT + RIGHT) / 2, y: 16, "text-anchor": "middle", "font-weight": 600 }, title);
  if (!values.length) return svg;
  const [low, high, logarithmic] = limits(name, values);
  const scale = logarithmic ? Math.log : (value) => value;
  const x = (p) => LEFT + p * (RIGHT - LEFT);
  const y = (at) => BOTTOM - ((scale(Math.max(at, low)) - scale(low)) / (scale(high) - scale(low))) * (BOTTOM - TOP);
  const points = (line) => line.map((at, index) => `${x(curves.p[index]).toFixed(1)},${y(at).toFixed(1)}`);
  for (const [from, to] of person.gaps) {
    add(svg, "rect", { x: x(from), y: TOP, width: x(to) - x(from), height: BOTTOM - TOP, fill: "#eee" });
  }
  for (const at of ticks(low, high, logarithmic)) {
    add(svg, "line", { x1: LEFT, x2: RIGHT, y1: y(at), y2: y(at), stroke: at ? "#e8e8e8" : "#999" });
    add(svg, "text", { x: LEFT - 5, y: y(at) + 4, "text-anchor": "end" }, Number(at.toPrecision(3)));
  }
  for (const p of [0, 0.25, 0.5, 0.75, 1]) add(svg, "text", { x: x(p), y: BOTTOM + 14, "text-anchor": "middle" }, p);
  add(svg, "text", { x: x(0.5), y: BOTTOM + 29, "text-anchor": "middle" }, "Probability p");
  add(svg, "polyline", { points: `${LEFT},${TOP} ${LEFT},${BOTTOM} ${RIGHT},${BOTTOM}`, fill: "none", stroke: "#222" });
  person[name].forEach(([middle, lower, upper], domain) => {
    if ([...middle, ...lower, ...upper].includes(null)) return;
    const colour = COLOURS[domain];
    add(svg, "polygon", { points: [...points(lower), ...points(upper).reverse()].join(" "), fill: colour, opacity: 0.2 });
    const stroke = { fill: "none", stroke: colour, "stroke-width": 1.8, "stroke-dasharray": domain ? "5 2" : "none" };
    add(svg, "polyline", { points: points(middle).join(" "), ...stroke });
  });
  dots.forEach((at, index) => at !== null && add(svg, "circle", { cx: x(curves.levels[index]), cy: y(at), r: 2.3 }));
  return svg;
}

function open(body, wanted) {
  if (wanted && body.rows.length === 1) {
    const cell = body.insertRow().insertCell();
    const holder = cell.appendChild(document.createElement("div"));
    cell.colSpan = body.rows[0].cells.length;
    holder.className = "panels";
    holder.append(...curves.titles.map(([name, title]) => panel(curves.people[body.dataset.person], name, title)));
  }
  if (body.rows[1]) body.rows[1].hidden = !wanted;
  body.querySelector("button").setAttribute("aria-expanded", wanted);
}

function filter() {
  const words = byId("filter").value.trim().toLowerCase();
  for (const body of people) {
    const [label, flags] = body.rows[0].cells;
    const matches = `${label.textContent} ${flags.textContent}`.toLowerCase().includes(words);
    body.hidden = !matches || (byId("only-flagged").checked && !body.classList.contains("flagged"));
  }
  byId("count").textContent = `${people.filter((body) => !body.hidden).length} of ${people.length} shown`;
}

function sort(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const collator = new Intl.Collator(undefined, { numeric: true });
  const order = (...bodies) => {
    const [one, other] = bodies.map((body) => body.rows[0].cells[heading.cellIndex]);
    if (one.dataset.key === undefined) return sign * collator.compare(one.textContent, other.textContent);
    if (!one.dataset.key || !other.dataset.key) return !one.dataset.key - !other.dataset.key; // Blanks go last.
    return sign * (one.dataset.key - other.dataset.key);
  };
  for (const cell of heading.parentNode.cells) cell.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  table.append(...people.sort(order));
}

function show(model) {
  table.replaceChildren(...contents[model]);
  [curves, people] = [everyModel[model], [...table.tBodies]];
  people.forEach((body, index) => open(body, byId("all-panels").checked || !index));
  filter();
}

byId("model").addEventListener("change", ({ target }) => show(target.selectedIndex));
table.addEventListener("click", ({ target }) => {
  if (target.closest("th")) sort(target.closest("th"));
  else if (target.matches("button")) open(target.closest("tbody"), target.getAttribute("aria-expanded") === "false");
});
byId("filter").addEventListener("input", filter);
byId("only-flagged").addEventListener("change", filter);
byId("all-panels").addEventListener("change", ({ target }) => people.forEach((body) => open(body, target.checked)));
addEventListener("beforeprint", () => document.querySelectorAll(".model").forEach((model) => (model.open = true)));
byId("controls").hidden = false;
show(0);
