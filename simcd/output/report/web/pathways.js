// The grid of pathways by type, and the genes that drive them in one type.
"use strict";
const PATHWAY_GROUPS = [null, ...DATA.groups.map((group) => group.label)]
  .filter((label) => DATA.pathways.some((row) => row.group === label));
const currentSets = () => DATA.pathways.filter((row) => row.contrast === currentContrast());

function drawPathways() {
  if (!byId("pathway-grid")) return null;
  fillSelect(byId("pathway-group"), PATHWAY_GROUPS.map(captionOf));
  byId("pathway-group").onchange = showDrivers;
  showDrivers();
  const rows = currentSets();
  const names = [...new Set(rows.map((row) => row.name))];
  const z = names.map(() => PATHWAY_GROUPS.map(() => null));
  const marks = [];
  for (const row of rows) {
    const place = { x: PATHWAY_GROUPS.indexOf(row.group), y: names.indexOf(row.name) };
    if (row.fdr === null) marks.push({ ...place, symbol: "x-thin-open" });
    else z[place.y][place.x] = row.log2fc;
    if (row.fdr !== null && row.fdr <= DATA.fdr) marks.push({ ...place, symbol: row.log2fc > 0 ? "triangle-up" : "triangle-down" });
  }
  const reach = Math.max(0.5, ...z.flat().map(Math.abs));
  const grid = {
    type: "heatmap", z, zmin: -reach, zmax: reach, xgap: 1, ygap: 1, hoverinfo: "z",
    colorscale: [[0, "#2166ac"], [0.5, "#ffffff"], [1, "#b2182b"]],
    colorbar: { thickness: 10, ...titled("log2") },
  };
  const marked = {
    mode: "markers", hoverinfo: "skip", showlegend: false,
    x: marks.map((mark) => mark.x),
    y: marks.map((mark) => mark.y),
    marker: { symbol: marks.map((mark) => mark.symbol), color: "black", size: 7 },
  };
  const short = (name) => (name.length > (isNarrow() ? 16 : 45) ? `${name.slice(0, isNarrow() ? 15 : 44)}…` : name);
  return draw("pathway-grid", `Red is ${DATA.directions[currentContrast()] ?? "a rise"}`, [grid, marked], {
    height: 240 + 20 * names.length,
    plot_bgcolor: "#d9d9d9",
    xaxis: { ...categories(PATHWAY_GROUPS.map(captionOf)), showgrid: false, tickangle: -45, range: [-0.5, PATHWAY_GROUPS.length - 0.5] },
    yaxis: { ...categories(names.map(short)), showgrid: false, range: [names.length - 0.5, -0.5] },
  });
}

function showDrivers() {
  const group = PATHWAY_GROUPS[byId("pathway-group").selectedIndex];
  const rows = currentSets().filter((row) => row.group === group);
  const headings = ["pathway", "log2 fold change", "FDR", `genes that drive it in ${captionOf(group)}`];
  const cells = (row) => [row.name, signed(row.log2fc), chance(row.fdr), row.fdr === null ? row.status : row.genes];
  fillTable(byId("pathways"), headings, rows.map(cells));
}

// The pathways follow the type whose genes are being read.
function followGroup(group) {
  if (!byId("pathway-group") || !PATHWAY_GROUPS.includes(group)) return;
  byId("pathway-group").selectedIndex = PATHWAY_GROUPS.indexOf(group);
  showDrivers();
}
