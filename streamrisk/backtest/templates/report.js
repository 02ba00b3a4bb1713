"use strict";
// Charts are drawn as they scroll into view, and all at once for printing.

const DAY_MS = 86400000;
const PAPER = { width: 700, height: 235, fontSize: 9 };
const INK = "#1b2430", BLUE = "#1d4e89", GREY = "#a3adba", RED = "#b3261e", AMBER = "#8a6200";

const data = JSON.parse(document.getElementById("chart-data").textContent);
const elements = [...document.querySelectorAll(".chart")];
const bookChoice = document.getElementById("book");
const periodChoice = document.getElementById("period");
const nearScreen = new Set();
const upToDate = new Set();
const zooms = new Map(); // by book: dragging over one chart zooms them all

const bytes = (index) => Uint8Array.from(atob(data.arrays[index]), (letter) => letter.charCodeAt(0));
const numbers = (index) => (index === null ? null : new Float32Array(bytes(index).buffer));

function decode(chart) {
  const series = { zoneStarts: chart.zoneStarts, times: Array.from(numbers(chart.days), (day) => day * DAY_MS) };
  for (const key of ["pnl", "actualPnl", "var", "es"]) series[key] = numbers(chart[key]);
  for (const key of ["count", "exception", "actualException", "incomplete", "backfilled"]) {
    series[key] = bytes(chart[key]);
  }
  return series;
}

function chosenRange(times) {
  if (periodChoice.value === "all") return [times[0], times.at(-1)];
  if (periodChoice.value === "latest") return [times.at(-data.windowDays) ?? times[0], times.at(-1)];
  const year = Number(periodChoice.value);
  return [Date.UTC(year, 0, 1), Date.UTC(year, 11, 31)];
}

// Only the days in view are drawn, so that the vertical scale fits them.
function traces(series, days) {
  const trace = (name, chosen, height, style) => ({
    name,
    x: chosen.map((day) => series.times[day]),
    y: chosen.map(height),
    hovertemplate: "%{y:,.6~r}",
    ...style,
  });
  const line = (color, width, dash) => ({ mode: days.length > 1 ? "lines" : "markers", marker: { color }, line: { color, width, dash } });
  const marks = (symbol, color, size) => ({ mode: "markers", marker: { symbol, color, size, line: { color, width: 1.5 } }, hoverinfo: "skip", hovertemplate: "" });
  const where = (test) => days.filter(test);
  const pnl = (day) => series.pnl[day];
  const missing = (day) => Number.isNaN(series.pnl[day] + series.var[day]);
  const dense = days.length > 600;
  const lower = { yaxis: "y2", showlegend: false, hovertemplate: "%{y}" };

  return [
    trace("Hypothetical P&L", days, pnl, dense ? line(GREY, 0.7) : { type: "bar", marker: { color: GREY }, width: 0.9 * DAY_MS }),
    trace("VaR", days, (day) => -series.var[day], line(BLUE, dense ? 1 : 1.6)),
    series.es && trace("ES", days, (day) => -series.es[day], line(INK, 1, "dot")),
    series.actualPnl && trace("Actual P&L", where((day) => !series.backfilled[day]), (day) => series.actualPnl[day], { mode: "markers", marker: { color: INK, size: 3 } }),
    trace("Exception", where((day) => series.exception[day] && !missing(day)), pnl, marks("x-thin", RED, dense ? 5 : 7)),
    series.actualPnl && trace("Actual exception", where((day) => series.actualException[day] && !missing(day)), (day) => series.actualPnl[day] || 0, marks("circle-open", RED, 10)),
    trace("No figure", where(missing), () => 0, marks("diamond-open", RED, 6)),
    trace("Incomplete", where((day) => series.incomplete[day]), () => 0, marks("line-ns", AMBER, 7)),
    trace("Exceptions in 250 days", where((day) => day >= data.windowDays - 1), (day) => series.count[day], { ...lower, mode: "lines", line: { color: INK, width: 1.3, shape: "hv" } }),
    trace("Exceptions so far", where((day) => day < data.windowDays), (day) => series.count[day], { ...lower, mode: "lines", line: { color: INK, width: 1, shape: "hv", dash: "dot" } }),
  ].filter((found) => found && found.x.length);
}

function layout(series, days, range, paper) {
  const [yellow, red] = series.zoneStarts ?? [0, 0];
  const top = 1.1 * days.reduce((most, day) => Math.max(most, series.count[day]), Math.max(1.5 * red, 2));
  const shapes = [], annotations = [];
  if (series.zoneStarts) {
    const bands = [["green", -1, yellow - 0.5, "#e2f3e6"], ["yellow", yellow - 0.5, red - 0.5, "#fdeeb8"], ["red", red - 0.5, top, "#f3c1bd"]];
    for (const [text, y0, y1, fillcolor] of bands) {
      const place = { xref: "paper", yref: "y2" };
      shapes.push({ ...place, type: "rect", x0: 0, x1: 1, y0, y1, fillcolor, layer: "below", line: { width: 0.5, color: GREY } });
      annotations.push({ ...place, text, x: 1, y: (y0 + y1) / 2, xanchor: "left", showarrow: false });
    }
  }
  const filled = days.filter((day) => series.backfilled[day]);
  if (filled.length) {
    const [x0, x1] = [series.times[filled[0]] - DAY_MS / 2, series.times[filled.at(-1)] + DAY_MS / 2];
    shapes.push({ type: "rect", yref: "y domain", x0, x1, y0: 0, y1: 1, fillcolor: "#f0f2f6", layer: "below", line: { width: 0 } });
    annotations.push({ text: "Filled in from the history", x: x0, y: 1, yref: "y domain", xanchor: "left", yanchor: "top", showarrow: false });
  }
  if (!days.length) {
    annotations.push({ text: "No days in this period", xref: "paper", yref: "paper", x: 0.5, y: 0.7, showarrow: false });
  }
  const fewDays = range[1] - range[0] < 10 * DAY_MS;
  return {
    ...(paper ? { width: PAPER.width, height: PAPER.height } : { autosize: true }),
    font: { family: getComputedStyle(document.body).fontFamily, size: paper ? PAPER.fontSize : 12, color: INK },
    margin: { l: paper ? 48 : 62, r: paper ? 36 : 46, t: 24, b: fewDays ? 36 : 24 },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "x unified",
    hoversubplots: "axis",
    xaxis: { type: "date", range: [range[0] - DAY_MS, range[1] + DAY_MS], anchor: "y2", hoverformat: "%Y-%m-%d", showgrid: false, ticks: "outside", ticklen: 3, dtick: fewDays ? DAY_MS : undefined },
    yaxis: { domain: [0.33, 1], fixedrange: true, gridcolor: "#e8ebf0", zerolinecolor: GREY, title: { text: "P&L" } },
    yaxis2: { domain: [0, 0.29], fixedrange: true, range: [-1, top], showgrid: false, zeroline: false, tickvals: series.zoneStarts ? [0, yellow, red] : undefined, title: { text: "Zone" } },
    shapes,
    annotations,
  };
}

function draw(element, paper = false) {
  const series = decode(data.charts[element.dataset.chart]);
  const book = element.closest(".book");
  const range = zooms.get(book) ?? chosenRange(series.times);
  const days = [...series.times.keys()].filter((day) => series.times[day] >= range[0] && series.times[day] <= range[1]);
  const config = { displayModeBar: false, responsive: !paper, staticPlot: paper, doubleClick: false, showTips: false };
  Plotly.newPlot(element, traces(series, days), layout(series, days, range, paper), config);
  upToDate.add(element);
  element.on("plotly_relayout", (change) => {
    if (!("xaxis.range[0]" in change)) return;
    zooms.set(book, [0, 1].map((end) => Date.parse(change[`xaxis.range[${end}]`].slice(0, 10))));
    setTimeout(redraw);
  });
  element.on("plotly_doubleclick", () => zooms.delete(book) && setTimeout(redraw));
}

function redraw() {
  upToDate.clear();
  for (const element of nearScreen) draw(element);
}

const observer = new IntersectionObserver(
  (changes) => {
    for (const { target, isIntersecting } of changes) {
      nearScreen[isIntersecting ? "add" : "delete"](target);
      if (isIntersecting && !upToDate.has(target)) draw(target);
    }
  },
  { rootMargin: "400px" },
);
elements.forEach((element) => observer.observe(element));

function showChosenBooks() {
  for (const book of document.querySelectorAll(".book")) book.hidden = !["all", book.id].includes(bookChoice.value);
}

bookChoice.addEventListener("change", () => {
  showChosenBooks();
  (document.getElementById(bookChoice.value) ?? document.body).scrollIntoView();
});
document.getElementById("zones").addEventListener("click", (event) => {
  if (!event.target.hash || bookChoice.value === "all") return;
  bookChoice.value = event.target.hash.slice(1);
  showChosenBooks();
});
periodChoice.addEventListener("change", () => {
  zooms.clear();
  redraw();
});
document.getElementById("print").addEventListener("click", () => window.print());
window.addEventListener("beforeprint", () => {
  for (const element of elements) if (!element.closest(".book").hidden) draw(element, true);
});
window.addEventListener("afterprint", redraw);
showChosenBooks();
