// The lists of changed genes.
"use strict";
const [UNCHANGED, CALLED, AMBIENT, NO_COUNTS, LEFT_OUT] = indices(5); // as in genes.py
const COLUMNS = {
  log2fc: ["log2 change", signed],
  lower: ["from", signed],
  upper: ["to", signed],
  fdr: ["FDR", chance],
  pvalue: ["p", chance],
  mean_reference: ["Level in reference", plain],
  mean_level: ["Level in tested", plain],
};
const HEADINGS = Object.values(COLUMNS).map(([heading]) => heading);
const ROWS_AT_ONCE = 15;
const list = { genes: [], columns: null, shown: ROWS_AT_ONCE };

const currentPart = () => ofComparison(DATA.tests).find((part) => part.group === chosen.group) ?? ofComparison(DATA.tests)[0];
const isCalled = (kind) => kind === CALLED || kind === AMBIENT;

function valueOf(columns, name, gene) {
  const kept = columns[name]?.[gene] ?? NaN;
  return name === "fdr" || name === "pvalue" ? 10 ** -kept : kept;
}

const formatted = (columns, gene) => Object.entries(COLUMNS).map(([name, [, form]]) => form(valueOf(columns, name, gene)));

function showCalls() {
  if (!DATA.tests.length) return;
  const least = new Map(chosen.comparison.least);
  const place = (row) => labelsOfGroups().indexOf(row.group);
  const rows = ofComparison(DATA.calls).sort((a, b) => place(a) - place(b));
  const headings = ["In", "Rose", "Fell", "Could show", "First rises", "First falls", ""];
  fillTable("calls", `Genes in ${chosen.comparison.words}. A rise is ${chosen.comparison.direction}.`, headings, rows.map((row) => ({
    cells: [typeLink(row.group), ...[row.up, row.down].map((n) => (row.status ? "" : whole(n))), least.get(row.group) ?? "",
      ...[row.first_up, row.first_down].map((names) => (names.length ? geneLinks(names) : "")), row.status ?? ""],
    isChosen: row.group === chosen.group,
  })));
}

async function updateList() {
  if (!DATA.tests.length) return;
  const part = currentPart();
  const columns = part.columns ? await unpackAll(part.columns) : null;
  if (part !== currentPart()) return; // The reader has chosen another.
  const filter = byId("filter").value;
  let genes = columns ? Array.from(columns.calls) : [];
  if (columns && filter === "all") {
    const listed = new Set(genes);
    const evidence = (gene) => columns.pvalue[gene] || Math.abs(columns.log2fc[gene]) / 1e6;
    const others = indices(columns.kind.length).filter((gene) => columns.kind[gene] === UNCHANGED && !listed.has(gene));
    genes = genes.concat(others.sort((a, b) => evidence(b) - evidence(a)));
  } else if (filter !== "changed") {
    genes = genes.filter((gene) => columns.log2fc[gene] > 0 === (filter === "up"));
  }
  const merit = {
    size: (gene) => Math.abs(columns.log2fc[gene]),
    fdr: (gene) => columns.fdr[gene],
    level: (gene) => Math.max(columns.mean_reference[gene], columns.mean_level[gene]),
  }[byId("order").value];
  Object.assign(list, { columns, genes: merit ? genes.sort((a, b) => merit(b) - merit(a)) : genes });
  showList();
  await drawVolcano(part, columns);
}

function showList() {
  const part = currentPart();
  const row = (gene) => ({
    cells: [geneLink(DATA.genes.symbols[gene]), ...formatted(list.columns, gene), list.columns.kind[gene] === AMBIENT ? "ambient" : ""],
  });
  const held = `${whole(list.genes.length)} genes${part.is_ranked ? ", ranked without an error rate," : ""}`;
  const caption = part.untested ? `${captionOf(part.group)} was not tested. ${part.untested}` : `${held} in ${captionOf(part.group)}: ${inWords()}.`;
  fillTable("genes", caption, ["Gene", ...HEADINGS, ""], list.genes.slice(0, list.shown).map(row));
  byId("more").hidden = list.genes.length <= list.shown;
}

async function drawVolcano(part, columns) {
  const tested = columns ? indices(columns.kind.length).filter((gene) => Number.isFinite(columns.pvalue[gene])) : [];
  byId("volcano").hidden = !tested.length;
  if (!tested.length) return;
  const [x, y] = [columns.log2fc, columns.pvalue];
  const reach = 1.15 * tested.reduce((most, gene) => Math.max(most, Math.abs(x[gene])), 0.1);
  const top = 1.12 * tested.reduce((most, gene) => Math.max(most, y[gene]), 1);
  const frame = { xRange: [-reach, reach], yRange: [-0.02 * top, top], width: widthOf("volcano") - 74, height: 338 };
  // Every gene has its dot, and of dots on one pixel only the first is drawn.
  const pixel = (gene) => Math.round((x[gene] * frame.width) / reach / 2) * 1e4 + Math.round((y[gene] * frame.height) / top);
  const kinds = [
    ["no clear change", GREY, (gene) => !isCalled(columns.kind[gene])],
    ["rose", "#D55E00", (gene) => columns.kind[gene] === CALLED && x[gene] > 0],
    ["fell", "#0072B2", (gene) => columns.kind[gene] === CALLED && x[gene] < 0],
    ["may be ambient RNA", "#8c7a3b", (gene) => columns.kind[gene] === AMBIENT],
  ].map(([name, color, is]) => [name, color, [...new Map(tested.filter(is).map((gene) => [pixel(gene), gene])).values()]]).filter(([, , genes]) => genes.length);
  const type = scatterType(kinds.reduce((n, [, , genes]) => n + genes.length, 0));
  const traces = kinds.map(([, color, genes]) => ({
    type, mode: "markers", x: genes.map((gene) => x[gene]), y: genes.map((gene) => y[gene]),
    customdata: genes.map((gene) => DATA.genes.symbols[gene]),
    hovertext: genes.map((gene) => literal(DATA.genes.symbols[gene])), hoverinfo: "text", marker: { color, size: 4 },
  }));
  const calls = Array.from(columns.calls).filter((gene) => columns.kind[gene] === CALLED);
  const named = [1, -1].flatMap((sign) => calls.filter((gene) => sign * x[gene] > 0).slice(0, 7));
  const about = {
    title: `Genes in ${captionOf(part.group)}: ${chosen.comparison.words}`,
    note: `Above 0 is ${chosen.comparison.direction}.${part.is_cut ? " This page has only the changed genes of this comparison." : ""}`,
    legend: kinds.map(([name, color]) => [name, color]),
    file: fileName("volcano", chosen.comparison.words, captionOf(part.group)),
  };
  lookUpOnClick(await draw("volcano", about, traces, {
    margin: { l: 60, b: 50 },
    xaxis: { ...titled("log2 fold change"), range: frame.xRange, automargin: false },
    yaxis: { ...titled("evidence, -log10 p"), range: frame.yRange, automargin: false },
    annotations: placeLabels(named.map((gene) => ({ text: DATA.genes.symbols[gene], x: x[gene], y: y[gene], gap: 6 })), frame),
  }));
}

function downloadList() {
  const { contrast, group } = currentPart();
  const names = Object.keys(COLUMNS);
  const rows = list.genes.map((gene) => [
    (DATA.genes.ids ?? DATA.genes.symbols)[gene],
    DATA.genes.symbols[gene],
    ...names.map((name) => valueOf(list.columns, name, gene)),
    String(list.columns.kind[gene] === AMBIENT),
    contrast,
    captionOf(group),
  ]);
  const name = fileName("genes", byId("filter").value, chosen.comparison.words, captionOf(group));
  downloadTable(`${name}.csv`, [["gene", "symbol", ...names, "ambient", "contrast", "group"], ...rows]);
}

function setUpLists() {
  if (!DATA.tests.length) return;
  byId("filter").onchange = byId("order").onchange = updateList;
  byId("more").onclick = () => {
    list.shown *= 4;
    showList();
  };
  byId("copy").onclick = () => copyText(list.genes.map((gene) => asText(DATA.genes.symbols[gene])).join("\n"));
  byId("download").onclick = downloadList;
}
