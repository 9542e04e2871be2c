// The lists of changed genes, and the search for any gene.
"use strict";
const [UNCHANGED, CALLED, AMBIENT, NO_COUNTS, LEFT_OUT] = indices(5); // as in genes.py
const VERDICTS = ["no clear change", "changed", "changed, but may be ambient RNA", "no counts in these cells",
  "not among the changed genes; see the full tables"];
const COLUMNS = {
  log2fc: ["log2 fold change", signed],
  lower: ["from", signed],
  upper: ["to", signed],
  fdr: ["FDR", chance],
  pvalue: ["p", chance],
  mean_reference: ["level in reference", plain],
  mean_level: ["level in tested", plain],
};
const ROWS_AT_ONCE = 50;
const CONTRASTS = [...new Set(DATA.tests.map((part) => part.contrast))];
const SPELLINGS = [DATA.genes.symbols, DATA.genes.ids ?? []].map((names) => names.map((x) => x.toUpperCase()));
const list = { genes: [], columns: null, sortedBy: null, sign: 1, shown: ROWS_AT_ONCE };
let currentGene = 0;

const currentContrast = () => CONTRASTS[byId("contrast")?.selectedIndex];
const currentParts = () => DATA.tests.filter((part) => part.contrast === currentContrast());
const currentPart = () => currentParts()[byId("group").selectedIndex];
const isCalled = (kind) => kind === CALLED || kind === AMBIENT;

function valueOf(columns, name, gene) {
  const stored = columns[name]?.[gene] ?? NaN;
  return name === "fdr" || name === "pvalue" ? 10 ** -stored : stored;
}

const formatted = (columns, gene) => Object.entries(COLUMNS).map(([name, [, form]]) => form(valueOf(columns, name, gene)));

async function updateList() {
  if (!DATA.tests.length) return;
  fillSelect(byId("group"), currentParts().map((part) => captionOf(part.group)));
  const part = currentPart();
  const columns = (list.columns = part.columns ? await unpackAll(part.columns) : null);
  const filter = byId("filter").value;
  list.genes = columns ? Array.from(columns.calls) : [];
  if (columns && filter === "all") {
    const evidence = (gene) => columns.pvalue?.[gene] || Math.abs(columns.log2fc[gene]) / 1e6;
    const others = indices(columns.kind.length).filter((gene) => columns.kind[gene] === UNCHANGED);
    list.genes = list.genes.concat(others.sort((a, b) => evidence(b) - evidence(a)));
  } else if (filter !== "changed") {
    list.genes = list.genes.filter((gene) => columns.log2fc[gene] > 0 === (filter === "up"));
  }
  if (list.sortedBy && columns) {
    const value = (gene) => valueOf(columns, list.sortedBy, gene);
    list.genes.sort((a, b) => list.sign * (value(a) - value(b)));
  }
  showList(part);
  await drawVolcano(part, columns);
}

function showList(part) {
  const names = Object.keys(COLUMNS);
  const sorter = (name) => button(COLUMNS[name][0], () => {
    list.sign = list.sortedBy === name ? -list.sign : ["fdr", "pvalue"].includes(name) ? 1 : -1;
    list.sortedBy = name;
    updateList();
  });
  const lookUp = (gene) => button(DATA.genes.symbols[gene], () => {
    byId("search").value = DATA.genes.symbols[gene];
    byId("search-note").textContent = "";
    showGene(gene);
    byId("gene").scrollIntoView();
  });
  const row = (gene) => [lookUp(gene), ...formatted(list.columns, gene), list.columns.kind[gene] === AMBIENT ? "ambient" : ""];
  fillTable(byId("genes"), ["gene", ...names.map(sorter), ""], list.genes.slice(0, list.shown).map(row));
  if (list.sortedBy) {
    const heading = byId("genes").tHead.rows[0].cells[1 + names.indexOf(list.sortedBy)];
    heading.setAttribute("aria-sort", list.sign > 0 ? "ascending" : "descending");
  }
  byId("shown").textContent = part.untested ? `Not tested. ${part.untested}` : `${list.genes.length.toLocaleString("en")} genes`;
  byId("more").hidden = list.genes.length <= list.shown;
}

function drawVolcano(part, columns) {
  const tested = columns?.pvalue ? indices(columns.kind.length).filter((gene) => Number.isFinite(columns.pvalue[gene])) : [];
  const unchanged = tested.filter((gene) => !isCalled(columns.kind[gene]));
  // Genes with no evidence lie on top of each other, so only some of those are drawn.
  const stride = Math.ceil(unchanged.length / 1000);
  const trace = (name, color, genes) => ({
    name,
    mode: "markers",
    x: genes.map((gene) => columns.log2fc[gene]),
    y: genes.map((gene) => columns.pvalue[gene]),
    hovertext: genes.map((gene) => literal(DATA.genes.symbols[gene])),
    hoverinfo: "text",
    marker: { color, size: 4 },
  });
  const calls = columns ? Array.from(columns.calls) : [];
  const top = calls.reduce((most, gene) => Math.max(most, columns.pvalue[gene]), 0);
  const label = (gene, rank) => ({
    x: columns.log2fc[gene], y: columns.pvalue[gene], text: literal(DATA.genes.symbols[gene]),
    arrowhead: 0, arrowwidth: 0.5, arrowcolor: "#999999", font: { size: 10 },
    // The labels stand in a column, since the first genes lie close together.
    ax: columns.log2fc[gene], axref: "x", ay: top * (1.1 - 0.06 * rank), ayref: "y",
  });
  return draw("volcano", `${captionOf(part.group)}: ${part.contrast}`, [
    trace("no clear change", GREY, unchanged.filter((gene, i) => columns.pvalue[gene] > 1.5 || i % stride === 0)),
    trace("changed", "#D55E00", calls),
  ], {
    xaxis: titled(`log2 fold change: above 0 is ${DATA.directions[part.contrast] ?? "a rise"}`),
    yaxis: titled("evidence, -log10 p"),
    annotations: columns?.pvalue ? calls.slice(0, 8).sort((a, b) => columns.pvalue[b] - columns.pvalue[a]).map(label) : [],
  });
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
  downloadTable("genes.csv", [["gene", "symbol", ...names, "ambient", "contrast", "group"], ...rows]);
}

// Exact matches, then names that begin so, then those that contain it.
function findGenes(query) {
  const rank = (name = "") => (name === query ? 0 : name.startsWith(query) ? 1 : name.includes(query) ? 2 : 3);
  const ranks = SPELLINGS[0].map((symbol, gene) => Math.min(rank(symbol), rank(SPELLINGS[1][gene])));
  const found = indices(ranks.length).filter((gene) => ranks[gene] < 3);
  found.sort((a, b) => ranks[a] - ranks[b] || SPELLINGS[0][a].length - SPELLINGS[0][b].length);
  return { found, isExact: ranks[found[0]] === 0 };
}

function search() {
  const typed = byId("search").value.trim();
  const query = typed.toUpperCase();
  const { found, isExact } = query ? findGenes(query) : { found: [currentGene], isExact: true };
  const has = (kind) => !isExact && DATA.genes.unfitted[kind]?.some((name) => name.toUpperCase() === query);
  let note = "";
  if (has("not detected")) note = `${typed} is in the data, but no cell has a count of it.`;
  else if (has("filtered")) note = `${typed} is in the data, but was filtered out before the fit.`;
  else if (!found.length) note = `No gene is named ${typed}. Check the spelling, or try its other symbols.`;
  byId("search-note").textContent = note;
  byId("gene-view").hidden = Boolean(note);
  const offer = (gene) => button(DATA.genes.symbols[gene], () => {
    byId("gene-view").hidden = false;
    showGene(gene);
  });
  byId("matches").replaceChildren(...found.slice(0, query ? 8 : 0).map(offer));
  return note ? null : showGene(found[0]);
}

// Counts per 10,000 in each library: in all cells, and then in each group.
async function sampleLevels(gene) {
  const { chunks, depths, overall } = DATA.donors;
  const chunk = chunks[Math.floor(gene / DATA.genes.per_chunk)];
  if (!chunk) return null;
  const counts = await unpack(chunk);
  const first = (gene % DATA.genes.per_chunk) * depths.length * overall.length;
  const count = (group, library) => counts[first + group * overall.length + library];
  const total = (library) => depths.reduce((sum, _, group) => sum + count(group, library), 0);
  const byGroup = DATA.groups.map((_, group) => depths[group].map((depth, i) => (1e4 * count(group, i)) / depth));
  return [overall.map((depth, library) => (1e4 * total(library)) / depth), ...byGroup];
}

async function testsOf(gene) {
  return Promise.all(currentParts().map(async (part) => {
    const blank = Object.keys(COLUMNS).map(() => "");
    if (part.untested) return [captionOf(part.group), `not tested: ${part.untested}`, ...blank];
    const columns = await unpackAll(part.columns);
    const kind = columns.kind[gene];
    const hasNoRate = kind === UNCHANGED && !Number.isFinite(valueOf(columns, "fdr", gene));
    return [captionOf(part.group), hasNoRate ? "no replicates" : VERDICTS[kind], ...formatted(columns, gene)];
  }));
}

async function showGene(gene) {
  currentGene = gene;
  const [levels, tests, colouring] = await Promise.all([sampleLevels(gene), testsOf(gene), DATA.cells && geneColouring(gene)]);
  if (gene !== currentGene) return; // The reader has typed on.
  const symbol = DATA.genes.symbols[gene];
  const headings = [`${symbol} in`, "verdict", ...Object.values(COLUMNS).map(([heading]) => heading)];
  fillTable(byId("gene-tests"), tests.length ? headings : [], tests);
  const labels = levels ? [ALL_CELLS, ...DATA.groups.map((group) => captionOf(group.label))] : [];
  const title = levels ? `${symbol} in each sample` : `${symbol} has so few counts that this page leaves its samples out`;
  await drawBySample("levels", title, labels, levels, "counts per 10,000");
  if (colouring) await drawMap("gene-map", colouring);
  if (colouring && byId("colour").selectedIndex === byId("colour").length - 1) await drawMap("map", colouring);
}

function setUpGenes(onContrast) {
  byId("search").oninput = search;
  if (!DATA.tests.length) return;
  fillSelect(byId("contrast"), CONTRASTS);
  byId("contrast").onchange = onContrast;
  byId("filter").onchange = updateList;
  byId("group").onchange = () => {
    followGroup(currentPart().group);
    updateList();
  };
  byId("more").onclick = () => {
    list.shown += 4 * ROWS_AT_ONCE;
    showList(currentPart());
  };
  byId("copy").onclick = () => copyText(list.genes.map((gene) => asText(DATA.genes.symbols[gene])).join("\n"));
  byId("download").onclick = downloadList;
}
