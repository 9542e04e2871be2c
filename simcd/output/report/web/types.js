// The findings, the types' responses, shares, markers and names, and the samples.
"use strict";
const inWords = () => `${chosen.comparison.words}. Above 0 is ${chosen.comparison.direction}`;
const labelsOfGroups = () => DATA.groups.map((group) => group.label);
const N_OPENING = byId("summary").children.length;

function showSummary() {
  const part = ({ text, is_gene, group }) => (is_gene ? geneLink(text) : group === null ? text : typeLink(group));
  const items = (chosen.comparison?.sentences ?? []).map((sentence) => element("li", ...sentence.map(part)));
  if (DATA.comparisons.length > 1) items.push(element("li.quiet", `This is one of ${DATA.comparisons.length} comparisons. Choose another in the bar.`));
  byId("summary").replaceChildren(...[...byId("summary").children].slice(0, N_OPENING), ...items);
}

function showResponses() {
  const rows = ofComparison(DATA.responses).filter((row) => row.size !== null && !groupOf(row.group).is_doublets);
  const longest = 1.25 * Math.max(...rows.filter(isCalledRow).map((row) => row.size), 0) || Math.max(...rows.map((row) => row.upper));
  const along = (x) => `${Math.min(100, (100 * x) / longest)}%`;
  const meter = (row) => {
    const [bar, interval] = [element("b"), element("i")];
    Object.assign(bar.style, { width: along(row.size), background: groupColour(row.group) });
    Object.assign(interval.style, { left: along(row.lower), right: `calc(100% - ${along(row.upper)})` });
    return element("span.meter", bar, interval);
  };
  const caption = `The typical log2 change of a type's well-counted genes, either way, in ${chosen.comparison?.words}. A pale bar is no clear response.`;
  fillTable("responses", caption, ["Type", "With its 90% interval", "Size", "FDR"], rows.map((row) => ({
    cells: [typeLink(row.group), meter(row), row.size.toFixed(2), chance(row.fdr)],
    isCalled: isCalledRow(row),
    isChosen: row.group === chosen.group,
  })));
}

function showShares() {
  if (!byId("share-chart")) return null;
  const headings = ["Type", "Share in reference", "Share in tested", "log2 change", "from", "to", "FDR", ""];
  fillTable("abundance", `Shares in ${inWords()}.`, headings, ofComparison(DATA.shares).map((row) => ({
    cells: [typeLink(row.group), percent(row.share_reference), percent(row.share_level), signed(row.log2fc),
      signed(row.lower), signed(row.upper), chance(row.fdr), row.fdr === null ? row.status : ""],
    isCalled: isCalledRow(row),
    isChosen: row.group === chosen.group,
  })));
  const totals = libraryCells();
  const shares = DATA.groups.map(({ place }) => DATA.libraries.cells[place].map((n, library) => (100 * n) / totals[library]));
  const about = { title: "Each type's share of each sample", file: "shares-by-sample" };
  return drawBySample("share-chart", about, labelsOfGroups(), shares, shares.map(() => totals), "% of the sample's cells");
}

const libraryCells = () => DATA.libraries.names.map((_, library) => DATA.libraries.cells.reduce((n, own) => n + own[library], 0));

function drawSamples() {
  const { names, side, colours, components: [x, y], variance, doubted, depth } = DATA.libraries;
  const cells = libraryCells();
  const dots = {
    mode: "markers", x, y,
    hovertext: names.map((name, i) => `${literal(name)}: ${whole(cells[i])} cells, ${whole(depth[i])} counts each`),
    hoverinfo: "text",
    marker: { color: side.map((code) => colours[code]), size: 11, line: { width: 1, color: "white" } },
  };
  // The doubted samples are named first, and then those furthest out.
  const interest = (i) => Math.hypot(x[i], y[i]) + (doubted.includes(i) ? 1e9 : 0);
  const named = indices(names.length).sort((a, b) => interest(b) - interest(a)).slice(0, Math.max(12, doubted.length));
  const frame = { xRange: paddedRange(x, 0.12), yRange: paddedRange(y, 0.15), width: widthOf("sample-map") - 74, height: 318 };
  const axis = (k, range) => ({ ...titled(`component ${k + 1} (${Math.round(100 * variance[k])}% of the variance)`), range, automargin: false });
  return draw("sample-map", { title: "The samples side by side", legend: sideLegend() }, [dots], {
    xaxis: axis(0, frame.xRange), yaxis: axis(1, frame.yRange), height: 380, margin: { l: 60, b: 50 },
    annotations: placeLabels(named.map((i) => ({ text: names[i], x: x[i], y: y[i], gap: 5 })), frame),
  });
}

async function drawMarkers() {
  if (!byId("markers")) return;
  const { genes, gene, cluster, share, relative } = DATA.markers;
  const labels = DATA.clusters.map((own) => `${nameOf(own)} (${own.label})`);
  // Where the genes do not fit across, they go down, and the clusters go across by their labels.
  const isTurned = 15 * genes.length > widthOf("markers") - 260;
  const across = isTurned ? DATA.clusters.map((own) => own.label) : genes;
  const step = Math.min(20, (widthOf("markers") - (isTurned ? 90 : 260)) / across.length);
  const dots = {
    mode: "markers",
    x: isTurned ? cluster : gene,
    y: isTurned ? gene : cluster,
    customdata: gene.map((g) => genes[g]),
    hovertext: gene.map((g, i) => `${literal(genes[g])} in ${literal(labels[cluster[i]])}: ${Math.round(100 * share[i])}% of the cells`),
    hoverinfo: "text",
    marker: { size: share.map((own) => 0.9 * step * Math.sqrt(own)), color: relative, colorscale: LEVEL_COLOURS, line: { width: 0 } },
  };
  const rows = rowsFor("markers", isTurned ? genes : labels, isTurned ? 18 : 22);
  const note = "A dot's size is the share of the cluster's cells that have the gene, and its colour the level against the highest cluster's.";
  const tickfont = { size: Math.max(1, Math.min(12, Math.floor(step / 1.25))) };
  const plot = await draw("markers", { title: "Each cluster's first markers", note, file: "markers" }, [dots], {
    ...rows,
    height: rows.height + 40,
    xaxis: { tickvals: indices(across.length), ticktext: across.map(literal), tickangle: -90, range: [-0.7, across.length - 0.3], tickfont, side: "top" },
  });
  lookUpOnClick(plot);
}

function showNames() {
  for (const row of byId("clusters").tBodies[0].rows) {
    const cluster = clusterOf(row.dataset.row);
    row.querySelector("input").value = nameOf(cluster);
    row.querySelector(".swatch").style.background = colourOf(cluster);
    row.classList.toggle("suggested", !isGiven(cluster));
    row.classList.toggle("chosen", Boolean(groupOf(chosen.group)?.clusters.includes(cluster.label)));
  }
  for (const span of document.querySelectorAll("[data-cluster]")) span.textContent = nameOf(clusterOf(span.dataset.cluster));
  for (const span of document.querySelectorAll("[data-group]")) span.textContent = captionOf(span.dataset.group);
  byId("pending").hidden = byId("forget").hidden = !renamed.size;
}

function setUpRenaming() {
  const keep = () => {
    stored(() => localStorage.setItem(STORE, JSON.stringify([...renamed])));
    choose({});
  };
  for (const row of byId("clusters").tBodies[0].rows) {
    const input = row.querySelector("input");
    input.onchange = () => {
      const name = input.value.trim();
      // To type another cluster's name is to merge with it, so that one's name becomes a choice too.
      const other = DATA.clusters.find((own) => own.label !== row.dataset.row && nameOf(own) === name);
      if (other && !isGiven(other)) renamed.set(other.label, name);
      if (name) renamed.set(row.dataset.row, name);
      else renamed.delete(row.dataset.row);
      keep();
    };
  }
  byId("forget").onclick = () => {
    renamed.clear();
    keep();
  };
  byId("download-labels").onclick = () => {
    const rows = DATA.clusters.map((own) => [own.label, isGiven(own) ? renamed.get(own.label) ?? own.name : "", DATA.tag]);
    downloadTable("labels.csv", [["cluster", "name", "clusters_id"], ...rows]);
  };
}
