// What all charts share. Titles and legends are part of the page, where they can wrap.
"use strict";
const GREY = "#c4c8ce";
const PRINTED_WIDTH = 640;
const LETTER = 6.4; // pixels across
const LINE = 16;
const FEW_CELLS = 10;
const LEVEL_COLOURS = [[0, "#e4e4e4"], [0.01, "#fde0c5"], [0.5, "#ef6548"], [1, "#7f0000"]];
const hasWebGL = Boolean(document.createElement("canvas").getContext("webgl"));
const MANY_POINTS = 3000; // Beyond this, SVG is slow.
const scatterType = (n) => (hasWebGL && n > MANY_POINTS ? "scattergl" : "scatter");
const printing = matchMedia("print");

// Plotly reads some HTML in its labels.
const literal = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;");
const widthOf = (id) => byId(id).clientWidth;
const isNarrow = (id) => widthOf(id) < 500;
const titled = (text) => ({ title: { text: literal(text), font: { size: 12 } } });

function wrapped(text, letters) {
  const lines = String(text).match(new RegExp(`\\S.{0,${letters - 1}}(?=\\s|$)|\\S{1,${letters}}`, "gsu")) ?? [""];
  return lines.map(literal).join("<br>");
}

// A row for each label, from the top, as high as the label of most lines needs.
function rowsFor(id, labels, least = 24) {
  const ticktext = labels.map((label) => wrapped(label, isNarrow(id) ? 17 : 30));
  const lines = Math.max(1, ...ticktext.map((text) => text.split("<br>").length));
  const yaxis = { tickvals: indices(labels.length), ticktext, range: [labels.length - 0.5, -0.5], showgrid: false };
  return { yaxis, height: 70 + labels.length * Math.max(least, LINE * lines + 2) };
}

// `about` has the title, and perhaps a note, a legend of [name, colour], and a name for its file.
function draw(id, about, traces, layout = {}) {
  const figure = byId(id);
  if (!figure.firstChild) {
    const save = (format) => button(format.toUpperCase(), () => saveFigure(figure, format));
    figure.append(element("figcaption"), element("div.plot"), element("div.legend"), element("div.saving", save("svg"), save("png")));
  }
  const [caption, plot, legend] = figure.children;
  figure.about = about;
  caption.replaceChildren(about.title, element("small", about.note ?? ""));
  legend.replaceChildren(...(about.legend ?? []).map(([name, colour, link]) => link ?? element("span", swatch(colour), name)));
  const axis = { automargin: true, zeroline: false, gridcolor: "#eef0f3" };
  const look = {
    height: 400,
    width: widthOf(id),
    font: { family: "Arial, Helvetica, sans-serif", size: 12, color: "#1b2430" },
    hovermode: "closest",
    showlegend: false,
    ...layout,
    margin: { l: 10, r: 14, t: 12, b: 10, ...layout.margin },
    xaxis: { ...axis, ...layout.xaxis },
    yaxis: { ...axis, ...layout.yaxis },
  };
  // A finger must still be able to scroll the page.
  if (matchMedia("(pointer: coarse)").matches) look.dragmode = false;
  return Plotly.react(plot, traces, look, { displayModeBar: false });
}

// With its title and its whole legend.
function saveFigure(figure, format) {
  const { data, layout } = figure.querySelector(".plot");
  const { title, note, legend = [], file } = figure.about;
  const keys = legend.map(([name, color]) => ({ name: literal(name), x: [null], y: [null], mode: "markers", marker: { color, size: 9 } }));
  const longest = Math.max(0, ...legend.map(([name]) => name.length));
  const width = Math.max(layout.width, 700) + (legend.length && 60 + LETTER * longest);
  const heading = wrapped(`${title}${note ? `. ${note}` : ""}`, Math.floor(width / 7));
  const top = 30 + LINE * heading.split("<br>").length;
  const saved = {
    data: [...data.map((trace) => ({ ...trace, showlegend: false })), ...keys],
    layout: { ...layout, showlegend: true, legend: { maxheight: 1 }, margin: { ...layout.margin, t: top }, title: { text: heading, x: 0.01, font: { size: 13 } } },
  };
  const height = top + Math.max(layout.height, 60 + 20 * legend.length);
  return Plotly.downloadImage(saved, { format, filename: file ?? fileName(title), width, height, scale: format === "png" ? 3 : 1 });
}

// Labels beside their points, in the given order. One that finds no room is left out.
// A point is { text, x, y, gap }, and `frame` has the ranges and the size in pixels.
function placeLabels(points, { xRange, yRange, width, height }, axes = {}) {
  const taken = [];
  return points.flatMap(({ text, x, y, gap }) => {
    const left = (width * (x - xRange[0])) / (xRange[1] - xRange[0]);
    const top = (height * (yRange[1] - y)) / (yRange[1] - yRange[0]);
    const [w, h] = [(LETTER * text.length) / 2 + 5, LINE / 2 + 2];
    const turns = [[0, -1], [0, 1], [1, 0], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]];
    const spots = [gap || 10, 26, 44].flatMap((far) => turns.map(([dx, dy]) => [dx * (far + w), dy * (far + h)]));
    const spot = [...(gap ? [] : [[0, 0]]), ...spots].find(([dx, dy]) => {
      const [cx, cy] = [left + dx, top + dy];
      const isInside = cx > w && cx < width - w && cy > h && cy < height - h;
      return isInside && taken.every(([ox, oy, ow]) => Math.abs(ox - cx) > ow + w || Math.abs(oy - cy) > 2 * h);
    });
    if (!spot) return [];
    taken.push([left + spot[0], top + spot[1], w]);
    const arrow = { showarrow: spot.some(Boolean), ax: spot[0], ay: spot[1], arrowhead: 0, arrowwidth: 0.6, arrowcolor: "#5d6876" };
    return [{ x, y, text: literal(text), font: { size: 11 }, bgcolor: "#ffffffc0", ...arrow, ...axes }];
  });
}

function paddedRange(values, share = 0.06) {
  const [low, high] = values.reduce(([a, b], x) => [Math.min(a, x), Math.max(b, x)], [Infinity, -Infinity]);
  const margin = share * (high - low) || 1;
  return [low - margin, high + margin];
}

const sideLegend = () => DATA.libraries.sides.map((name, code) => [name, DATA.libraries.colours[code]]);

// A dot for each sample in each group. `values` and `cells` are (groups, libraries).
function drawBySample(id, about, groups, values, cells, axisTitle) {
  const { names, sides, side, colours, pairs } = DATA.libraries;
  const place = (row, library) => row + 0.7 * ((side[library] + 0.5) / sides.length - 0.5);
  const isSeen = (row, library) => Number.isFinite(values[row][library]);
  const joins = groups.flatMap((_, row) => pairs.flatMap((pair) => [
    ...pair.filter((library) => isSeen(row, library)).map((library) => [values[row][library], place(row, library)]),
    [null, null],
  ]));
  const lines = { mode: "lines", x: joins.map(([x]) => x), y: joins.map(([, y]) => y), line: { color: GREY, width: 0.8 }, hoverinfo: "skip" };
  const dots = groups.flatMap((_, row) => indices(names.length).filter((library) => isSeen(row, library)).map((library) => [row, library]));
  const isFew = ([row, library]) => cells[row][library] < FEW_CELLS;
  const markers = {
    mode: "markers",
    x: dots.map(([row, library]) => values[row][library]),
    y: dots.map((dot) => place(...dot)),
    hovertext: dots.map(([row, library]) => `${literal(names[library])}: ${plain(values[row][library])}, from ${whole(cells[row][library])} cells`),
    hoverinfo: "text",
    marker: {
      color: dots.map(([, library]) => colours[side[library]]),
      size: dots.map((dot) => (isFew(dot) ? 5 : 8)),
      symbol: dots.map((dot) => (isFew(dot) ? "circle-open" : "circle")),
      line: { width: 1, color: "white" },
      opacity: 0.9,
    },
  };
  const band = (label, row) => ({
    type: "rect", y0: row - 0.5, y1: row + 0.5, x0: 0, x1: 1, xref: "paper", line: { width: 0 }, layer: "below",
    fillcolor: label === chosen.group ? "#e8f1fa" : row % 2 ? "#f7f8fa" : "#ffffff00",
  });
  const notes = ["A dot is a sample", pairs.length && "a line joins one donor's", dots.some(isFew) && `a ring has under ${FEW_CELLS} cells`];
  return draw(id, { ...about, note: `${notes.filter(Boolean).join(", ")}. ${about.note ?? ""}`, legend: sideLegend() }, [lines, markers], {
    ...rowsFor(id, groups.map(captionOf), Math.min(60, 10 + 10 * sides.length)),
    xaxis: { ...titled(axisTitle), range: paddedRange([0, ...markers.x], 0.03) },
    shapes: groups.map(band),
  });
}

// There is no time to draw anew before a page prints, so each chart is scaled to the paper.
function fitToPaper(isPrinting) {
  for (const plot of document.querySelectorAll(".plot")) {
    plot.style.zoom = isPrinting ? Math.min(1, PRINTED_WIDTH / plot.layout.width, 860 / plot.layout.height) : "";
  }
}
addEventListener("beforeprint", () => fitToPaper(true));
addEventListener("afterprint", () => fitToPaper(false));
printing.addEventListener("change", () => fitToPaper(printing.matches));
