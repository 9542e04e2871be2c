// The gene table. Names reach the page only through textContent, so they stay text.
const PAGE = 25;
const NO_CELLS = 255;
const HEADINGS = {
  log2fc: "log2 fold change", lower: "from", upper: "to", fdr: "FDR",
  mean_reference: "mean in reference", mean_level: "mean in tested", fdr_vs_others: "FDR, unlike other groups",
};
const byId = id => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const levels = atob(data.levels);
const unpacked = text => new Float32Array(Uint8Array.from(atob(text), letter => letter.charCodeAt(0)).buffer);
const number = values => row => Number.isFinite(values[row]) ? Number(values[row].toPrecision(3)) : null;
const label = name => row => data[name].names[data[name].codes[row]];
const gene = label("gene"), contrast = label("contrast");
const caption = name => Object.hasOwn(data.captions, name) ? data.captions[name] : name;
const group = row => caption(label("group")(row)) || "all cells";
const ambient = new Set(data.ambient);
const columns = [
  ["gene", gene],
  ...(data.group.names.some(Boolean) ? [["group", group]] : []),
  ...(data.contrast.names.length > 1 ? [["comparison", contrast]] : []),
  ...Object.keys(HEADINGS).filter(name => name in data.numbers).map(name => [HEADINGS[name], number(unpacked(data.numbers[name]))]),
  ...(ambient.size ? [["caution", row => ambient.has(row) ? "may be ambient RNA" : null]] : []),
];
const searched = data.gene.names.map((name, i) => `${name}\n${data.ids[i] ?? ""}`.toLowerCase());
const rows = data.gene.codes.map((_, row) => row);
let limit = PAGE;

function draw() {
  const query = byId("search").value.trim().toLowerCase(), chosen = Number(byId("group").value);
  const found = rows.filter(row => (chosen < 0 || data.group.codes[row] === chosen) && searched[data.gene.codes[row]].includes(query));
  const body = byId("genes").tBodies[0];
  body.replaceChildren();
  for (const row of found.slice(0, limit)) {
    const line = body.insertRow();
    const button = line.insertCell().appendChild(document.createElement("button"));
    button.textContent = gene(row);
    button.title = data.ids[data.gene.codes[row]] ?? "";
    line.onclick = () => showLevels(row);
    for (const [, read] of columns.slice(1)) {
      const value = read(row), tiny = typeof value === "number" && value !== 0 && Math.abs(value) < 1e-3;
      line.insertCell().textContent = tiny ? value.toExponential(1) : value ?? "";
    }
  }
  byId("shown").textContent = `${body.rows.length} of ${found.length} rows`;
  byId("more").hidden = found.length <= limit;
}

function shape(parent, kind, attributes, text) {
  const node = parent.appendChild(document.createElementNS(byId("levels").namespaceURI, kind));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return node;
}

function showLevels(row) {
  const n = data.libraries.length, picture = byId("levels");
  const codes = data.libraries.map((_, i) => levels.charCodeAt(row * n + i));
  const values = codes.map(code => code === NO_CELLS ? null : 2 ** (code / data.steps) - 1);
  const top = Math.max(...values, 0.05) * 1.08, width = 900 / n;
  const y = value => 170 - 150 * value / top;
  picture.replaceChildren();
  byId("level-title").textContent = `${gene(row)} in ${label("group")(row) ? "group " : ""}${group(row)}: counts per 10,000 in each sample`;
  for (const tick of [0, top / 2.16, top / 1.08]) {
    shape(picture, "line", { x1: 55, x2: 960, y1: y(tick), y2: y(tick), stroke: "#e8ebee" });
    shape(picture, "text", { x: 50, y: y(tick) + 4, "text-anchor": "end" }, Number(tick.toPrecision(2)));
  }
  values.forEach((value, i) => {
    const x = 60 + width * (i + 0.5), thickness = Math.min(0.8 * width, 50);
    if (value === null) shape(picture, "text", { x, y: 165, "text-anchor": "middle" }, "–");
    else {
      const bar = shape(picture, "rect", { x: x - thickness / 2, width: thickness, y: y(value) - 1, height: 171 - y(value), fill: data.colours[data.side[i]] });
      shape(bar, "title", {}, `${data.libraries[i]}: ${value.toPrecision(2)}`);
    }
    if (n <= 60) shape(picture, "text", { transform: `translate(${x + 4} 180) rotate(-45)`, "text-anchor": "end" }, data.libraries[i]);
  });
  data.sides.slice(0, 12).forEach((side, i) => shape(picture, "text", { x: 970, y: 25 + 16 * i, fill: data.colours[i], "font-weight": 600 }, side));
}

function sortBy(read, heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  rows.sort((first, second) => {
    const a = read(first), b = read(second);
    return (a === null) - (b === null) || sign * ((a > b) - (a < b));  // Blank values go last.
  });
  draw();
}

for (const [name, read] of columns) {
  const heading = byId("genes").tHead.rows[0].appendChild(document.createElement("th"));
  heading.appendChild(document.createElement("button")).textContent = name;
  heading.onclick = () => sortBy(read, heading);
}
data.group.names.forEach((name, code) => byId("group").add(new Option(name ? `group ${caption(name)}` : "all cells together", code)));
byId("group").hidden = data.group.names.length < 2;
byId("search").oninput = byId("group").onchange = () => { limit = PAGE; draw(); };
byId("more").onclick = () => { limit *= 4; draw(); };
draw();
if (rows.length) showLevels(0);
