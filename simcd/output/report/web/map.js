// The map of the cells. A colouring has a name and values, and levels and colours if it is groups.
"use strict";
const MOST_PANELS = 12;
const MOST_LEGEND = 40;
const MOST_CELLS_WITHOUT_WEBGL = 8000;
const splitColumns = () => DATA.cells.columns.filter((c) => c.levels?.length > 1 && c.levels.length <= MOST_PANELS);

async function clusterColouring(byName) {
  const codes = await unpack(DATA.cells.cluster);
  const names = DATA.clusters.map((c) => (byName ? renamed.get(c.label) ?? c.shown_name : clusterCaption(c)));
  const levels = [...new Set(names)];
  const level = names.map((name) => levels.indexOf(name));
  return {
    name: byName ? "name" : "cluster",
    levels,
    colours: levels.map((name) => DATA.clusters[names.indexOf(name)].colour),
    values: codes.map((code) => (code < 0 ? -1 : level[code])),
    isLabelled: true,
  };
}

async function geneColouring(gene) {
  const { per_chunk, symbols } = DATA.genes;
  const { starts, gaps, values } = await unpackAll(DATA.cells.counts[Math.floor(gene / per_chunk)]);
  const depth = await unpack(DATA.cells.depth);
  const levels = new Float32Array(DATA.cells.n_counted);
  let cell = 0;
  for (let entry = starts[gene % per_chunk]; entry < starts[(gene % per_chunk) + 1]; entry++) {
    cell += gaps[entry];
    levels[cell] = Math.log1p((1e4 * values[entry]) / depth[cell]);
  }
  return { name: `${symbols[gene]}, log(1 + counts per 10,000)`, values: levels, scale: LEVEL_COLOURS };
}

async function chosenColouring() {
  const choice = byId("colour").selectedIndex;
  if (choice < 2) return clusterColouring(choice === 1);
  const column = DATA.cells.columns[choice - 2];
  return column ? { ...column, values: await unpack(column.values) } : geneColouring(currentGene);
}

function cellTraces(cells, colouring, places, panel, style) {
  const { values, levels, colours } = colouring;
  const trace = (own, rest) => ({
    type: style.type,
    mode: "markers",
    x: own.map((cell) => places.x[cell]),
    y: own.map((cell) => places.y[cell]),
    xaxis: `x${panel ? panel + 1 : ""}`,
    yaxis: `y${panel ? panel + 1 : ""}`,
    ...rest,
  });
  if (!levels) {
    const ordered = cells.filter((cell) => Number.isFinite(values[cell])).sort((a, b) => values[a] - values[b]);
    const color = ordered.map((cell) => values[cell]);
    const marker = { size: style.size, color, coloraxis: "coloraxis" };
    return [trace(ordered, { marker, showlegend: false, hovertemplate: "%{marker.color:.3g}<extra></extra>" })];
  }
  const members = indices(levels.length + 1).map(() => []);
  for (const cell of cells) members[values[cell] < 0 ? levels.length : values[cell]].push(cell);
  return members.map((own, code) => trace(own, {
    name: literal(levels[code] ?? "no label"),
    legendgroup: String(code),
    showlegend: own.length > 0 && levels.length <= MOST_LEGEND && !style.listed.has(code) && !!style.listed.add(code),
    hoverinfo: "name",
    hoverlabel: { namelength: -1 },
    marker: { size: style.size, color: colours[code] ?? GREY, opacity: 0.8 },
  })).filter((own) => own.x.length);
}

function nameAtMiddle(trace) {
  const middle = (values) => [...values].sort((a, b) => a - b)[values.length >> 1];
  const text = trace.name.match(/^\d+[a-z]*(?= |$)/)?.[0] ?? trace.name;
  const place = { x: middle(trace.x), y: middle(trace.y), xref: trace.xaxis, yref: trace.yaxis };
  return { ...place, text, showarrow: false, bgcolor: "#ffffffbb" };
}

async function drawMap(id, colouring) {
  const places = await unpackAll({ x: DATA.cells.x, y: DATA.cells.y });
  const n = Math.min(colouring.values.length, hasWebGL ? Infinity : MOST_CELLS_WITHOUT_WEBGL);
  if (n < colouring.values.length) {
    byId("map-note").textContent = `This browser has no WebGL, so a sample of ${n} cells is drawn.`;
  }
  const split = splitColumns()[byId("split").selectedIndex - 1];
  const sides = split && (await unpack(split.values));
  const panels = split ? split.levels : [""];
  const columns = Math.min(panels.length, isNarrow() ? 1 : 3);
  const rows = Math.ceil(panels.length / columns);
  const size = Math.min(7, Math.max(2, 220 / Math.sqrt(n)));
  const style = { type: scatterType(n), size, listed: new Set() };
  const traces = panels.flatMap((_, panel) => {
    const cells = indices(n).filter((cell) => !split || sides[cell] === panel);
    return cellTraces(cells, colouring, places, panel, style);
  });
  const layout = {
    height: Math.max(isNarrow() ? 620 : 560, 340 * rows),
    grid: { rows, columns, pattern: "independent", xgap: 0.05, ygap: 0.15 },
    coloraxis: { colorscale: colouring.scale ?? "Viridis", colorbar: { thickness: 10 } },
    legend: isNarrow() ? { y: -0.02 } : {},
    annotations: colouring.isLabelled ? traces.map(nameAtMiddle) : [],
    uirevision: split?.name ?? "whole", // keeps the zoom
  };
  panels.forEach((name, panel) => {
    const number = panel ? panel + 1 : "";
    layout[`xaxis${number}`] = { visible: false, ...(panel && { matches: "x" }) };
    layout[`yaxis${number}`] = { visible: false, ...(panel && { matches: "y" }) };
    const top = { xref: `x${number} domain`, yref: `y${number} domain`, x: 0.5, y: 1, yanchor: "bottom" };
    if (split) layout.annotations.push({ ...top, text: literal(name), showarrow: false });
  });
  return draw(id, colouring.name, traces, layout);
}

async function drawMainMap() {
  if (DATA.cells) await drawMap("map", await chosenColouring());
}

function setUpMap() {
  if (!DATA.cells) return;
  const columns = DATA.cells.columns.map((column) => column.name);
  fillSelect(byId("colour"), ["cluster", "name", ...columns, "the gene that is looked up"]);
  fillSelect(byId("split"), ["nothing", ...splitColumns().map((column) => column.name)]);
  byId("colour").onchange = drawMainMap;
  byId("split").onchange = () => Promise.all([drawMainMap(), showGene(currentGene)]);
}
