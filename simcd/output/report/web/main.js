// Draws the page from the top for what the reader has chosen, and lets them in between the charts.
"use strict";
let latest = 0;

async function choose(change) {
  Object.assign(chosen, change);
  const turn = ++latest;
  delete document.body.dataset.ready;
  const groups = [null, ...labelsOfGroups()];
  fillSelect(byId("group"), groups.map(captionOf), groups.indexOf(chosen.group));
  for (const show of [showSummary, showResponses, showNames, showCalls]) show();
  for (const step of [drawMainMap, updateList, showGene, showShares, drawMarkers, showPathways, drawSamples]) {
    await step();
    await new Promise((resume) => setTimeout(resume));
    if (turn !== latest) return;
  }
  document.body.dataset.ready = performance.now();
}

// The page opens on the comparison that changed most.
const nCalls = ({ name }) => DATA.calls.reduce((n, row) => n + (row.contrast === name) * (row.up + row.down), 0);
chosen.comparison = DATA.comparisons.reduce((best, other) => (nCalls(other) > nCalls(best) ? other : best), chosen.comparison);
fillSelect(byId("contrast"), DATA.comparisons.map(({ words }) => words), DATA.comparisons.indexOf(chosen.comparison));
byId("contrast").onchange = () => choose({ comparison: DATA.comparisons[byId("contrast").selectedIndex] });
byId("group").onchange = () => choose({ group: [null, ...labelsOfGroups()][byId("group").selectedIndex] });

let drawnWidth = innerWidth;
addEventListener("resize", () => {
  if (innerWidth === drawnWidth || printing.matches) return;
  drawnWidth = innerWidth;
  choose({});
});
// After Back, a browser may have put text into the box.
addEventListener("pageshow", () => byId("search").value && search());

document.querySelectorAll("table").forEach(labelCells);
setUpMap();
setUpLists();
setUpSearch();
setUpRenaming();
choose({});
