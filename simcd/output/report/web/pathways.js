// The sets that moved: a grid of them by type, and the chosen type's list.
"use strict";

function showPathways() {
  if (!byId("pathways")) return null;
  const rows = ofComparison(DATA.pathways.rows);
  const sets = [...new Set(rows.map((row) => row.name))];
  const n = new Map(DATA.pathways.moved).get(chosen.comparison.name) ?? 0;
  const cut = n > sets.length ? ` This page has the first ${sets.length}, and the full tables have all.` : "";
  byId("moved").textContent = `In ${chosen.comparison.words}, ${n || "none"} of the sets moved clearly${n ? ", in all cells or in some type" : ""}.${cut}`;
  const moved = rows.filter((row) => row.group === chosen.group && isCalledRow(row));
  const caption = `${moved.length || "No"} pathways moved in ${captionOf(chosen.group)}: ${inWords()}.`;
  fillTable("pathways", n ? caption : "", ["Pathway", "log2 change", "FDR", "The genes that drive it"], moved.map((row) => ({
    cells: [row.name, signed(row.log2fc), chance(row.fdr), row.genes ? geneLinks(row.genes.split(", ")) : ""],
  })));

  // Where the types do not fit across, the list serves alone.
  const groups = [null, ...labelsOfGroups()].filter((group) => rows.some((row) => row.group === group && row.fdr !== null));
  byId("pathway-grid").hidden = !n || 16 * groups.length + 320 > byId("sets").clientWidth;
  if (byId("pathway-grid").hidden) return null;
  const shown = rows.filter((row) => row.fdr !== null && groups.includes(row.group));
  const reach = Math.max(...shown.filter(isCalledRow).map((row) => Math.abs(row.log2fc)));
  const dots = {
    mode: "markers",
    x: shown.map((row) => groups.indexOf(row.group)),
    y: shown.map((row) => sets.indexOf(row.name)),
    hovertext: shown.map((row) => `${literal(row.name)} in ${literal(captionOf(row.group))}: ${signed(row.log2fc)}, FDR ${chance(row.fdr)}`),
    hoverinfo: "text",
    marker: {
      color: shown.map((row) => row.log2fc), cmin: -reach, cmax: reach,
      colorscale: [[0, "#0072B2"], [0.5, "#f4f4f4"], [1, "#D55E00"]],
      colorbar: { thickness: 8, lenmode: "pixels", len: 120, outlinewidth: 0, ...titled("log2") },
      symbol: shown.map((row) => (!isCalledRow(row) ? "circle" : row.log2fc > 0 ? "triangle-up" : "triangle-down")),
      size: shown.map((row) => (isCalledRow(row) ? 14 : 5)),
      line: { width: 0.6, color: "#5d6876" },
    },
  };
  const grid = rowsFor("pathway-grid", sets);
  const captions = groups.map(captionOf);
  const about = {
    title: `Pathways by type: ${chosen.comparison.words}`,
    note: `A triangle has an FDR of at most ${DATA.fdr}. Pointing up, it is ${chosen.comparison.direction}.`,
  };
  return draw("pathway-grid", about, [dots], {
    ...grid,
    height: grid.height + LETTER * Math.max(...captions.map((text) => text.length)),
    xaxis: { tickvals: indices(groups.length), ticktext: captions.map(literal), tickangle: -90, side: "top", range: [-0.6, groups.length - 0.4] },
  });
}
