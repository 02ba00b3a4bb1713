// A line through time against a limit. Coordinates are percentages, so it fills whatever room it is given.

import { h } from "./dom.js";
import { axisMoney, exact, moment, timeIn } from "./format.js";
import { change, state } from "./store.js";
import { empty } from "./widgets.js";

const NIGHT_MS = 3 * 3600_000; // a longer silence is cut out of the time axis
const TIME_STEPS_MS = [1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400].map((s) => s * 1000);
const pc = (value) => `${value.toFixed(2)}%`;

/** A range that holds zero and `values` with some headroom, and the round values within it. */
function valueAxis(values) {
  const [least, most] = [Math.min(0, ...values), Math.max(0, ...values)];
  const margin = (most - least || 1) * 0.1;
  const [low, high] = [least < 0 ? least - margin : 0, most + margin];
  const rough = (high - low) / 6;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 2.5, 5, 10].find((factor) => unit * factor >= rough);
  const [first, last] = [Math.ceil(low / step), Math.floor(high / step)];
  return { low, high, ticks: Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step) };
}

/** Give each point its `x`. Returns the round times to label, as [x, time], and the step between them. */
function timeAxis(points) {
  let elapsed = 0;
  points.forEach((point, index) => {
    const gap = index ? point.time - points[index - 1].time : 0;
    point.afterNight = gap > NIGHT_MS;
    point.x = elapsed += point.afterNight ? 1 : gap;
  });
  for (const point of points) point.x = elapsed ? (100 * point.x) / elapsed : 100;
  const step = TIME_STEPS_MS.find((ms) => ms * 6 >= elapsed) ?? TIME_STEPS_MS.at(-1);
  const labels = [];
  points.forEach((point, index) => {
    if (!index || point.afterNight) return;
    for (let time = (Math.floor(points[index - 1].time / step) + 1) * step; time <= point.time; time += step) {
      const x = point.x - (100 * (point.time - time)) / elapsed;
      if (!labels.length || x - labels.at(-1)[0] > 12) labels.push([x, time]);
    }
  });
  return { labels, step };
}

/** The stretches of the line. A null figure or a night breaks it, and an incomplete stretch stands apart. */
function stretches(points) {
  const found = [];
  points.forEach((point, index) => {
    if (point.value === null) return;
    const before = points[index - 1];
    const joined = before && before.value !== null && !point.afterNight;
    if (joined && found.at(-1).complete === point.complete) found.at(-1).points.push(point);
    else found.push({ complete: point.complete, points: [joined ? before : point, point] });
  });
  return found;
}

/** `points` are {time, value, complete}, oldest first; `limit` is a limit's status, if the line has one. */
export function chart(label, points, limit) {
  const known = points.filter((point) => point.value !== null);
  if (!known.length) return h("div.chart", null, empty("There is nothing to draw yet."));
  const levels = !limit
    ? []
    : [
        ["max", limit.max, limit.max === limit.configured_max ? "max" : "raised max"],
        ["warn", limit.max * limit.warn_at, "warning"],
      ];
  const { low, high, ticks } = valueAxis([...known.map((point) => point.value), ...levels.map(([, value]) => value)]);
  const y = (value) => (100 * (high - value)) / (high - low);
  const rule = (kind, value) => h(`line.${kind}`, { x1: 0, x2: "100%", y1: pc(y(value)), y2: pc(y(value)) });
  const upright = (kind, x) => h(`line.${kind}`, { x1: pc(x), x2: pc(x), y1: 0, y2: "100%" });
  const { labels, step } = timeAxis(points);

  const { timezone } = state.firm;
  const style = step < 60_000 ? "second" : "minute";
  const distance = (point) => Math.abs(point.x - 100 * (state.pointer ?? 1));
  const marked = known.reduce((best, point) => (distance(point) <= distance(best) ? point : best));
  const reading = `${moment(state.firm, marked.time)}  ${exact(Math.round(marked.value))}${marked.complete ? "" : "*"}`;
  const follow = ({ clientX, currentTarget }) => {
    const { left, width } = currentTarget.getBoundingClientRect();
    change({ pointer: (clientX - left) / width });
  };

  const lines = stretches(points).map(({ complete, points: run }) => {
    const path = run.map((point) => `${point.x.toFixed(2)},${y(point.value).toFixed(2)}`).join(" ");
    return [
      h("polygon.area", { points: `${run[0].x},${y(0)} ${path} ${run.at(-1).x},${y(0)}` }),
      h("polyline.line", { class: !complete && "incomplete", points: path }),
    ];
  });
  return h(
    "div.chart",
    { onpointerleave: () => change({ pointer: null }) },
    h(
      "svg",
      { role: "img", "aria-label": `${label} through the day`, onpointermove: follow },
      limit && h("rect.excess", { width: "100%", height: pc(y(limit.max)) }),
      ticks.map((value) => [rule("grid", value), h("text.value", { dx: "-0.6em", y: pc(y(value)) }, axisMoney(value))]),
      labels.map(([x, time]) => h("text.time", { x: pc(x), y: "100%", dy: "1.5em" }, timeIn(timezone, style, time))),
      points.filter((point) => point.afterNight).map((point) => upright("night", point.x)),
      h("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none" }, lines),
      levels.map(([kind, value, name]) => [
        rule(kind, value),
        h(`text.level.${kind}`, { dx: "0.4em", y: pc(y(value)), dy: kind === "max" ? "-0.4em" : "1.2em" }, `${name} ${axisMoney(value)}`),
      ]),
      state.pointer !== null && upright("pointer", marked.x),
      h("circle.latest", { cx: pc(marked.x), cy: pc(y(marked.value)), r: "0.28em" }),
      h("text.reading", { x: "100%", y: 0, dy: "-0.5em" }, reading),
    ),
  );
}
