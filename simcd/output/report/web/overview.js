// The samples, the markers, the shares, and the renaming of clusters.
"use strict";

function drawSamples() {
  const { names, sides, side, colours, components, variance, doubted, cells, depth } = DATA.libraries;
  const about = (i) => `${literal(names[i])}: ${cells.reduce((n, own) => n + own[i], 0)} cells, ${depth[i]} counts each`;
  const traces = sides.map((name, code) => {
    const members = indices(names.length).filter((library) => side[library] === code);
    return {
      name: literal(name),
      mode: "markers+text",
      x: members.map((i) => components[0][i]),
      y: members.map((i) => components[1][i]),
      text: members.map((i) => (doubted.includes(i) || names.length <= 12 ? literal(names[i]) : "")),
      textposition: "top center",
      cliponaxis: false,
      hovertext: members.map(about),
      hoverinfo: "text",
      marker: { color: colours[code], size: 11, symbol: code % 5 },
    };
  });
  const axis = (k) => titled(`component ${k + 1} (${Math.round(100 * variance[k])}% of the variance)`);
  return draw("sample-map", "The samples side by side", traces, { xaxis: axis(0), yaxis: axis(1), height: 360 });
}

const clusterCaption = ({ label, caption }) => (renamed.has(label) ? `${label} ${renamed.get(label)}` : caption);

function drawMarkers() {
  if (!byId("markers")) return null;
  const { genes, gene, cluster, share, relative } = DATA.markers;
  const largest = Math.min(16, (0.7 * document.body.clientWidth) / genes.length + 2);
  const dots = {
    mode: "markers",
    x: gene,
    y: cluster,
    hovertext: gene.map((g, i) => `${literal(genes[g])}: in ${Math.round(100 * share[i])}% of the cells`),
    hoverinfo: "text",
    marker: {
      size: share.map((own) => largest * Math.sqrt(own)),
      color: relative,
      colorscale: LEVEL_COLOURS,
      colorbar: { thickness: 10, ...titled("level") },
    },
  };
  return draw("markers", "Each cluster's first markers", [dots], {
    height: 170 + 22 * DATA.clusters.length,
    xaxis: { ...categories(genes), tickangle: -90, range: [-1, genes.length] },
    yaxis: { ...categories(DATA.clusters.map(clusterCaption)), autorange: "reversed" },
  });
}

function drawShares() {
  if (!byId("share-chart")) return null;
  const { cells, names } = DATA.libraries;
  const totals = names.map((_, library) => cells.reduce((n, own) => n + own[library], 0));
  const shares = cells.map((own) => own.map((n, library) => (100 * n) / totals[library]));
  const labels = DATA.groups.map((group) => captionOf(group.label));
  return drawBySample("share-chart", "Each type's share", labels, shares, "% of the sample's cells");
}

function setUpRenaming(redraw) {
  const inputs = [...document.querySelectorAll("#clusters input")];
  inputs.forEach((input, i) => {
    input.onchange = () => {
      input.value = input.value.trim() || DATA.clusters[i].shown_name;
      input.className = "";
      renamed.set(DATA.clusters[i].label, input.value);
      redraw();
    };
  });
  byId("download-labels").onclick = () => {
    const rows = DATA.clusters.map((cluster, i) => [cluster.label, inputs[i].value]);
    downloadTable("labels.csv", [["cluster", "name"], ...rows]);
  };
}
