// What all charts share.
"use strict";
const GREY = "#bbbbbb";
const PRINTED_WIDTH = 680;
const SLANTED_LETTER = 6; // pixels across
const LEVEL_COLOURS = [[0, "#e4e4e4"], [0.01, "#fde0c5"], [0.5, "#ef6548"], [1, "#7f0000"]];

// Plotly reads some HTML in its labels.
const literal = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;");
const isNarrow = () => document.body.clientWidth < 700;
const hasWebGL = Boolean(document.createElement("canvas").getContext("webgl"));
const MANY_POINTS = 3000; // Beyond this, SVG is slow.
const scatterType = (n) => (hasWebGL && n > MANY_POINTS ? "scattergl" : "scatter");

function draw(id, title, traces, layout = {}) {
  const figure = byId(id);
  if (!figure.firstChild) {
    const plot = element("div");
    const save = (format) => Plotly.downloadImage(plot, {
      format,
      filename: id,
      width: plot.clientWidth,
      height: plot.clientHeight,
      scale: format === "png" ? 3 : 1,
    });
    const saving = element("div", button("SVG", () => save("svg")), button("PNG", () => save("png")));
    saving.className = "saving";
    figure.append(plot, saving);
  }
  const axis = { automargin: true, zeroline: false, gridcolor: "#eeeeee" };
  const look = {
    height: 420,
    font: { family: "Arial, Helvetica, sans-serif", size: 12 },
    hovermode: "closest",
    ...layout,
    margin: { l: 50, r: 10, t: 50, b: 40, ...layout.margin },
    title: { text: literal(title), font: { size: isNarrow() ? 11 : 14 }, x: 0.01 },
    legend: { itemsizing: "constant", ...(isNarrow() && { orientation: "h", y: -0.35 }), ...layout.legend },
    xaxis: { ...axis, ...layout.xaxis },
    yaxis: { ...axis, ...layout.yaxis },
  };
  figure.firstChild.style.height = `${look.height}px`;
  // A finger must still be able to scroll the page.
  if (matchMedia("(pointer: coarse)").matches) look.dragmode = false;
  const buttons = [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"]];
  const config = { responsive: true, displaylogo: false, modeBarButtons: buttons };
  return Plotly.react(figure.firstChild, traces, look, config);
}

const titled = (text) => ({ title: { text: literal(text) } });
const categories = (labels) => ({ tickvals: indices(labels.length), ticktext: labels.map(literal) });

// A dot for each sample in each group. `values` is (groups, libraries).
function drawBySample(id, title, labels, values, axisTitle) {
  const { names, sides, side, colours } = DATA.libraries;
  const traces = sides.map((name, code) => {
    const members = indices(names.length).filter((library) => side[library] === code);
    const place = (rank) => 0.8 * ((code + 0.25 + (0.5 * (rank + 0.5)) / members.length) / sides.length - 0.5);
    const dots = labels.flatMap((_, group) =>
      members.map((library, rank) => ({ x: group + place(rank), y: values[group][library], library })),
    ).filter((dot) => Number.isFinite(dot.y));
    return {
      name: literal(name),
      mode: "markers",
      x: dots.map((dot) => dot.x),
      y: dots.map((dot) => dot.y),
      hovertext: dots.map((dot) => `${literal(names[dot.library])}: ${plain(dot.y)}`),
      hoverinfo: "text",
      marker: { color: colours[code], size: 7, opacity: 0.85, symbol: code % 5 },
    };
  });
  const xaxis = { ...categories(labels), range: [-0.6, labels.length - 0.4], showgrid: false };
  // Plotly hides a slanted label that reaches past the left edge, so make room for the first.
  const isSlanted = labels.length > 4 && !isNarrow();
  const margin = isSlanted ? { l: Math.max(50, SLANTED_LETTER * String(labels[0]).length) } : {};
  xaxis.tickangle = isSlanted ? -35 : isNarrow() ? -90 : 0;
  const band = (group) => ({
    type: "rect", x0: group - 0.5, x1: group + 0.5, y0: 0, y1: 1, yref: "paper",
    fillcolor: "#f5f5f5", line: { width: 0 }, layer: "below",
  });
  const shapes = indices(labels.length).filter((group) => group % 2).map(band);
  return draw(id, title, traces, { xaxis, yaxis: { ...titled(axisTitle), rangemode: "tozero" }, shapes, margin });
}

function resizeCharts(width) {
  for (const plot of document.querySelectorAll(".js-plotly-plot")) {
    Plotly.relayout(plot, { width, autosize: width === null });
  }
}
addEventListener("beforeprint", () => resizeCharts(PRINTED_WIDTH));
addEventListener("afterprint", () => resizeCharts(null));
