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

// The user's renaming so far, by cluster.
const renamed = new Map();

function captionOf(label) {
  if (label === null) return ALL_CELLS;
  const caption = DATA.groups.find((group) => group.label === label)?.caption ?? label;
  const cluster = DATA.clusters.find((own) => own.label === label && own.caption === caption);
  return cluster && renamed.has(label) ? `${label} ${renamed.get(label)}` : caption;
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function button(text, action) {
  const made = element("button", text);
  made.onclick = action;
  return made;
}

function fillSelect(select, labels) {
  const chosen = Math.max(select.selectedIndex, 0);
  select.replaceChildren(...labels.map((label, i) => new Option(label, i)));
  select.selectedIndex = Math.min(chosen, labels.length - 1);
}

function fillTable(table, headings, rows) {
  table.tHead.replaceChildren(element("tr", ...headings.map((heading) => element("th", heading))));
  const row = (cells) => element("tr", ...cells.map((cell) => element("td", cell)));
  table.tBodies[0].replaceChildren(...rows.map(row));
}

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
