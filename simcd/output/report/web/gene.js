// The search, and one gene's map, samples and tests.
"use strict";
const VERDICTS = ["no clear change", "changed", "changed, but may be ambient RNA", "no counts in these cells",
  "not among the changed genes; see the full tables"];
const SPELLINGS = [DATA.genes.symbols, DATA.genes.ids ?? []].map((names) => names.map((x) => x.toUpperCase()));
const OTHER_NAMES = new Map(DATA.genes.others);
const MOST_SUGGESTED = 6;

// Only its own name or id finds a gene.
function findGene(name) {
  const places = [DATA.genes.symbols.indexOf(name), ...SPELLINGS.map((names) => names.indexOf(name.toUpperCase()))];
  return places.find((place) => place >= 0) ?? null;
}

// The gene that also goes by that name, and then those that begin so or contain it.
function suggestions(query) {
  const other = OTHER_NAMES.get(query) ?? OTHER_NAMES.get(query.replace(/[- ]/g, "")) ?? query.replace(/[- ]/g, "");
  const rank = (name) => (name === other ? 0 : name.startsWith(query) ? 1 : name.includes(query) ? 2 : 3);
  const ranks = SPELLINGS[0].map(rank);
  const found = indices(ranks.length).filter((gene) => ranks[gene] < 3);
  found.sort((a, b) => ranks[a] - ranks[b] || SPELLINGS[0][a].length - SPELLINGS[0][b].length);
  return found.slice(0, MOST_SUGGESTED).map((gene) => DATA.genes.symbols[gene]);
}

function search() {
  const typed = byId("search").value.trim();
  const query = typed.toUpperCase();
  const gene = typed ? findGene(typed) : chosen.gene;
  const has = (kind) => DATA.genes.unfitted[kind]?.some((name) => name.toUpperCase() === query);
  const note = () => {
    if (has("not detected")) return [`${typed} is in the data, but no cell has a count of it.`];
    if (has("filtered")) return [`${typed} is in the data, but was left out of the fit.`];
    const offered = suggestions(query);
    return [`${typed} was not found. `, ...(offered.length ? ["Did you mean ", geneLinks(offered), "?"] : ["Try its other symbols."])];
  };
  for (const id of ["search-note", "gene-note"]) {
    byId(id).hidden = gene !== null;
    byId(id).replaceChildren(...(gene === null ? note() : []));
  }
  byId("gene-view").hidden = gene === null;
  byId("gene-name").textContent = "One gene";
  chosen.gene = gene ?? chosen.gene;
  return showGene();
}

function lookUp(name) {
  byId("search").value = name;
  byId("gene").scrollIntoView();
  return search();
}

function lookUpOnClick(plot) {
  plot.removeAllListeners("plotly_click");
  plot.on("plotly_click", ({ points }) => lookUp(points[0].customdata));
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
  const byGroup = DATA.groups.map(({ place }) => depths[place].map((depth, i) => (1e4 * count(place, i)) / depth));
  return [overall.map((depth, library) => (1e4 * total(library)) / depth), ...byGroup];
}

function testsOf(gene, groups) {
  const parts = groups.map((group) => ofComparison(DATA.tests).find((part) => part.group === group)).filter(Boolean);
  return Promise.all(parts.map(async (part) => {
    const row = { isChosen: part.group === chosen.group };
    if (part.untested) return { ...row, cells: [typeLink(part.group), `not tested: ${part.untested}`, ...HEADINGS.map(() => "")] };
    const columns = await unpackAll(part.columns);
    const kind = columns.kind[gene];
    const verdict = kind === UNCHANGED && part.is_ranked ? "no replicates" : VERDICTS[kind];
    return { ...row, cells: [typeLink(part.group), verdict, ...formatted(columns, gene)], isCalled: kind === CALLED };
  }));
}

async function showGene() {
  const gene = (chosen.gene ??= list.genes[0] ?? 0);
  const groups = [null, ...labelsOfGroups()];
  const [levels, tests, colouring] = await Promise.all([sampleLevels(gene), testsOf(gene, groups), DATA.cells && geneColouring(gene)]);
  if (gene !== chosen.gene || byId("gene-view").hidden) return; // The reader has typed on.
  const symbol = DATA.genes.symbols[gene];
  byId("gene-name").textContent = `One gene: ${symbol}`;
  fillTable("gene-tests", tests.length ? `${symbol} in ${inWords()}.` : "", ["In", "Verdict", ...HEADINGS], tests);

  const { names, sides, side } = DATA.libraries;
  const cells = [libraryCells(), ...DATA.groups.map(({ place }) => DATA.libraries.cells[place])];
  const row = groups.indexOf(chosen.group);
  const samples = names.map((name, i) => ({ cells: [name, sides[side[i]], whole(cells[row][i]), plain(levels?.[row][i])] }));
  fillTable("gene-samples", `${symbol} in ${captionOf(chosen.group)}`, ["Sample", "Condition", "Cells", "Adjusted counts per 10,000"], samples);
  const about = levels
    ? { title: `${symbol} in each sample`, note: "Depths are adjusted as in the test." }
    : { title: `${symbol} has so few counts that this page leaves its samples out` };
  await drawBySample("levels", about, levels ? groups : [], levels, cells, "adjusted counts per 10,000");
  if (colouring) await drawMap("gene-map", colouring);
}

function setUpSearch() {
  byId("search").oninput = search;
  byId("choices").onsubmit = (event) => {
    event.preventDefault();
    lookUp(byId("search").value);
  };
  document.addEventListener("click", ({ target }) => target.matches("button.gene") && lookUp(target.textContent));
}
