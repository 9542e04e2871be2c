// The study's data, and the ways in which it leaves the page. Users' text never becomes markup.
"use strict";
const DATA = JSON.parse(document.getElementById("data").textContent);
const ARRAYS = { u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, i4: Int32Array, f4: Float32Array };
const ALL_CELLS = "all cells together";
const byId = (id) => document.getElementById(id);
const indices = (n) => Array.from({ length: n }, (_, i) => i);

// The reverse of packing.py. Each array is unpacked once.
function unpack(packed) {
  packed.array ??= (async () => {
    const text = atob(packed.bytes);
    const compressed = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) compressed[i] = text.charCodeAt(i);
    const stream = new Blob([compressed]).stream().pipeThrough(new DecompressionStream("deflate"));
    const planes = new Uint8Array(await new Response(stream).arrayBuffer());
    const width = ARRAYS[packed.type].BYTES_PER_ELEMENT;
    const n = planes.length / width;
    const bytes = new Uint8Array(planes.length);
    for (let plane = 0; plane < width; plane++) {
      for (let i = 0; i < n; i++) bytes[i * width + plane] = planes[plane * n + i];
    }
    return new ARRAYS[packed.type](bytes.buffer);
  })();
  return packed.array;
}

async function unpackAll(named) {
  const arrays = await Promise.all(Object.values(named).map(unpack));
  return Object.fromEntries(Object.keys(named).map((name, i) => [name, arrays[i]]));
}

// What the reader has chosen. `group` is a label, or null for all cells.
const chosen = { comparison: DATA.comparisons[0], group: null, gene: null };
const ofComparison = (rows) => rows.filter((row) => row.contrast === chosen.comparison?.name);

// The names that the reader has typed, by cluster. They outlive a reload where the browser allows.
const STORE = `simcd ${DATA.tag} ${JSON.stringify(DATA.clusters.map((cluster) => cluster.name))}`;
function stored(action) {
  try {
    return action();
  } catch {
    return null;
  }
}
const renamed = new Map(stored(() => JSON.parse(localStorage.getItem(STORE))));

const clusterOf = (label) => DATA.clusters.find((cluster) => cluster.label === label);
const groupOf = (label) => DATA.groups.find((group) => group.label === label);
const isGiven = (cluster) => cluster.is_own || renamed.has(cluster.label);

// As the command will name it: only names that the reader gave can merge clusters.
function nameOf(cluster) {
  const name = renamed.get(cluster.label) ?? cluster.name;
  const isTaken = !isGiven(cluster) && [...renamed.values()].includes(name);
  return isTaken || name.toLowerCase() === "unknown" ? `${name} ${cluster.label}` : name;
}

function colourOf(cluster) {
  const merged = DATA.clusters.filter((other) => nameOf(other) === nameOf(cluster));
  return merged.reduce((first, other) => (other.rank < first.rank ? other : first)).colour;
}

function captionOf(label) {
  if (label === null) return ALL_CELLS;
  const nameFor = (group) => [...new Set(group.clusters.map((own) => nameOf(clusterOf(own))))].join(" and ") || group.caption;
  const name = nameFor(groupOf(label));
  return DATA.groups.filter((group) => nameFor(group) === name).length > 1 ? `${name} (${label})` : name;
}

function groupColour(label) {
  const group = groupOf(label);
  return group?.clusters.length ? colourOf(clusterOf(group.clusters[0])) : group?.colour ?? "#666666";
}

function element(tag, ...children) {
  const [name, className] = tag.split(".");
  const made = Object.assign(document.createElement(name), className && { className });
  made.append(...children);
  return made;
}

const button = (text, onclick) => Object.assign(element("button", text), { onclick, type: "button" });
const geneLink = (name) => element("button.gene", name);
const geneLinks = (names) => element("span", ...names.flatMap((name) => [", ", geneLink(name)]).slice(1));

function swatch(colour) {
  const made = element("span.swatch");
  made.style.background = colour;
  return made;
}

function typeLink(label) {
  const link = element("button.type", swatch(groupColour(label)), captionOf(label));
  link.onclick = () => choose({ group: label });
  return link;
}

function fillSelect(select, labels, index = Math.max(select.selectedIndex, 0)) {
  select.replaceChildren(...labels.map((label, i) => new Option(label, i)));
  select.selectedIndex = Math.min(index, labels.length - 1);
}

// A row is its cells, and may say `isCalled` and `isChosen`.
function fillTable(id, caption, headings, rows) {
  const table = byId(id);
  if (!table) return;
  table.hidden = !caption;
  table.caption.textContent = caption;
  table.tHead.replaceChildren(rows.length ? element("tr", ...headings.map((heading) => element("th", heading))) : "");
  table.tBodies[0].replaceChildren(...rows.map(({ cells, isCalled, isChosen }) => {
    const row = element("tr", ...cells.map((cell) => element("td", ...(cell === "" ? [] : [cell]))));
    row.classList.toggle("called", Boolean(isCalled));
    row.classList.toggle("chosen", Boolean(isChosen));
    return row;
  }));
  labelCells(table);
}

// Columns of numbers stand to the right, and on a phone each cell shows its heading.
function labelCells(table) {
  [...(table.tHead.rows[0]?.cells ?? [])].forEach((heading, column) => {
    const cells = [...table.tBodies[0].rows].map((row) => row.cells[column]);
    const areNumbers = column > 0 && cells.some((cell) => cell.textContent) && cells.every((cell) => /^([-+]?[\d.,]+(e[-+]\d+|%|-fold)?)?$/.test(cell.textContent) && !cell.children.length);
    for (const cell of [heading, ...cells]) cell.classList.toggle("number", areNumbers);
    for (const cell of cells) cell.dataset.heading = heading.textContent;
  });
}

const isCalledRow = (row) => row.fdr !== null && row.fdr <= DATA.fdr;
const whole = (n) => n.toLocaleString("en");
const percent = (x) => (Number.isFinite(x) ? `${(100 * x).toFixed(1)}%` : "");
const fileName = (...parts) => parts.filter(Boolean).join("_").replace(/[^\p{L}\p{N}_]+/gu, "-").slice(0, 120);
const signed = (x) => (Number.isFinite(x) ? (x > 0 ? "+" : "") + x.toFixed(2) : "");
const plain = (x, digits = 3) => (Number.isFinite(x) ? String(Number(x.toPrecision(digits))) : "");
const chance = (x) => (x < 1e-3 && x !== null ? x.toExponential(1) : plain(x ?? NaN, 2));

// With an apostrophe in front of what a spreadsheet would run, as in the tables.
const FORMULA = new RegExp(`^(?:${DATA.formula})`, "s");
const asText = (text) => (FORMULA.test(text) ? `'${text}` : text);

function downloadTable(name, rows) {
  const field = (x) => (typeof x === "string" ? `"${asText(x).replaceAll('"', '""')}"` : plain(x, 4));
  const text = rows.map((row) => row.map(field).join(",") + "\n").join("");
  const link = element("a");
  link.href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  link.download = name;
  link.click();
}

async function copyText(text) {
  try {
    await navigator.clipboard.writeText(text);
  } catch {
    // Some browsers keep the clipboard from a local file.
    const area = document.body.appendChild(element("textarea", text));
    area.select();
    document.execCommand("copy");
    area.remove();
  }
}
