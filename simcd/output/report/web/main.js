// Draws the page from the top, and lets the reader in between the charts.
"use strict";

async function drawAll() {
  const lookUpFirstGene = () => showGene(byId("search").value ? currentGene : list.genes[0] ?? 0);
  const steps = [drawSamples, drawMainMap, drawMarkers, drawShares, updateList, drawPathways, lookUpFirstGene];
  for (const step of steps) {
    await step();
    await new Promise((resume) => setTimeout(resume));
  }
}

setUpMap();
setUpGenes(drawAll);
setUpRenaming(drawAll);
drawAll().then(() => (document.body.dataset.ready = performance.now()));
