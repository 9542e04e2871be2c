// The map of the cells. A colouring has a name and values, and levels and colours if it is groups.
"use strict";
const MOST_PANELS = 12;
const MOST_LEGEND = 80;
const MOST_CELLS_WITHOUT_WEBGL = 8000;
const SMALL_TYPE = 0.04; // of the cells. Its label would hide it, and so stands beside it.
const splitColumns = () => DATA.cells.columns.filter((c) => c.levels?.length > 1 && c.levels.length <= MOST_PANELS);

async function typeColouring() {
  const codes = await unpack(DATA.cells.cluster);
  const levels = [...new Set(DATA.clusters.map(nameOf))];
  const level = DATA.cells.labels.map((label) => levels.indexOf(nameOf(clusterOf(label))));
  const firsts = levels.map((name) => DATA.clusters.find((cluster) => nameOf(cluster) === name));
  const inChosen = groupOf(chosen.group)?.clusters.map((label) => nameOf(clusterOf(label))) ?? [];
  const link = (cluster) => {
    const group = DATA.groups.find((own) => own.clusters.includes(cluster.label));
    const made = element("button.type", swatch(colourOf(cluster)), nameOf(cluster));
    made.onclick = () => choose({ group: group && group.label !== chosen.group ? group.label : null });
    return made;
  };
  return {
    name: "Cell types",
    levels,
    colours: firsts.map(colourOf),
    links: firsts.map(link),
    isPale: levels.map((name) => inChosen.length > 0 && !inChosen.includes(name)),
    values: codes.map((code) => (code < 0 ? -1 : level[code])),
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
  return { name: `${symbols[gene]} in each cell`, note: "log(1 + counts per 10,000)", values: levels, scale: LEVEL_COLOURS };
}

function cellTraces(cells, { values, levels, colours, isPale }, places, axes, style) {
  const trace = (own, rest) => ({
    type: style.type, mode: "markers", x: own.map((cell) => places.x[cell]), y: own.map((cell) => places.y[cell]), ...axes, ...rest,
  });
  const isMissing = (cell) => (levels ? values[cell] < 0 : !Number.isFinite(values[cell]));
  const missing = trace(cells.filter(isMissing), { name: "no value", hoverinfo: "name", marker: { size: style.size, color: GREY } });
  const known = cells.filter((cell) => !isMissing(cell));
  if (!levels) {
    known.sort((a, b) => values[a] - values[b]);
    const marker = { size: style.size, color: known.map((cell) => values[cell]), coloraxis: "coloraxis" };
    return [missing, trace(known, { marker, hovertemplate: "%{marker.color:.3g}<extra></extra>" })];
  }
  const members = levels.map(() => []);
  for (const cell of known) members[values[cell]].push(cell);
  return [missing, ...members.map((own, code) => trace(own, {
    name: literal(levels[code]),
    meta: levels[code],
    hoverinfo: "name",
    hoverlabel: { namelength: -1 },
    marker: { size: style.size, color: colours[code], opacity: isPale?.[code] ? 0.12 : 0.85 },
  }))];
}

// At a cell near the middle of each type, the largest first.
function typeLabels(traces, n) {
  const middle = (values) => [...values].sort((a, b) => a - b)[values.length >> 1];
  return traces.filter((trace) => trace.meta).sort((a, b) => b.x.length - a.x.length).map(({ meta, x, y }) => {
    const [mx, my] = [middle(x), middle(y)];
    const cell = indices(x.length).reduce((best, i) => (Math.hypot(x[i] - mx, y[i] - my) < Math.hypot(x[best] - mx, y[best] - my) ? i : best));
    return { text: meta, x: x[cell], y: y[cell], gap: x.length < SMALL_TYPE * n ? 14 : 0 };
  });
}

async function drawMap(id, colouring) {
  const places = await unpackAll({ x: DATA.cells.x, y: DATA.cells.y });
  const n = Math.min(colouring.values.length, hasWebGL ? Infinity : MOST_CELLS_WITHOUT_WEBGL);
  const split = splitColumns()[byId("split").selectedIndex - 1];
  const sides = split && (await unpack(split.values));
  const panels = split ? [...split.levels, ...(sides.includes(-1) ? ["no value"] : [])] : [""];
  const columns = Math.min(panels.length, isNarrow(id) ? 1 : 2);
  const rows = Math.ceil(panels.length / columns);
  const style = { type: scatterType(n), size: Math.min(7, Math.max(2, 200 / Math.sqrt(n))) };
  const number = (panel) => (panel ? panel + 1 : "");
  const traces = panels.flatMap((_, panel) => {
    const cells = indices(n).filter((cell) => !split || (sides[cell] < 0 ? panels.length - 1 : sides[cell]) === panel);
    return cellTraces(cells, colouring, places, { xaxis: `x${number(panel)}`, yaxis: `y${number(panel)}` }, style);
  }).filter((trace) => trace.x.length);
  const height = Math.round(Math.min(560, (0.85 * widthOf(id)) / columns + 40 * Boolean(split)) * rows);
  const frame = { xRange: paddedRange(places.x), yRange: paddedRange(places.y), width: widthOf(id) - 24, height: height - 22 };
  const layout = {
    height,
    margin: { t: split ? 26 : 12 },
    grid: { rows, columns, pattern: "independent", xgap: 0.05, ygap: 0.15 },
    coloraxis: { colorscale: colouring.scale ?? "Viridis", colorbar: { thickness: 8, len: 0.6 / rows, outlinewidth: 0 } },
    annotations: colouring.links && !split && !isNarrow(id) ? placeLabels(typeLabels(traces, n), frame) : [],
  };
  panels.forEach((name, panel) => {
    layout[`xaxis${number(panel)}`] = { visible: false, range: frame.xRange, ...(panel && { matches: "x" }) };
    layout[`yaxis${number(panel)}`] = { visible: false, range: frame.yRange, ...(panel && { matches: "y" }) };
    const top = { xref: `x${number(panel)} domain`, yref: `y${number(panel)} domain`, x: 0.5, y: 1, yanchor: "bottom" };
    if (split) layout.annotations.push({ ...top, text: literal(name), showarrow: false });
  });
  const legend = (colouring.levels?.length <= MOST_LEGEND ? colouring.levels : []).map((name, code) => [name, colouring.colours[code], colouring.links?.[code]]);
  if (traces.some((trace) => trace.name === "no value")) legend.push(["no value", GREY]);
  const sampled = n < colouring.values.length && `This browser has no WebGL, so ${whole(n)} cells are drawn`;
  const note = [colouring.note ?? "A dot is a cell. Drag to zoom, and double-click to go back", sampled].filter(Boolean).join(". ");
  return draw(id, { title: colouring.name, note, legend, file: fileName("map", colouring.name, split?.name) }, traces, layout);
}

async function drawMainMap() {
  if (!DATA.cells) return;
  const column = DATA.cells.columns[byId("colour").selectedIndex - 1];
  await drawMap("map", column ? { ...column, values: await unpack(column.values) } : await typeColouring());
}

function setUpMap() {
  if (!DATA.cells) return;
  fillSelect(byId("colour"), ["cell type", ...DATA.cells.columns.map((column) => column.name)], 0);
  fillSelect(byId("split"), ["nothing", ...splitColumns().map((column) => column.name)], 0);
  byId("colour").onchange = drawMainMap;
  byId("split").onchange = () => Promise.all([drawMainMap(), showGene()]);
}
