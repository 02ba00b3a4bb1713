// The list of alerts, and the list of what is wrong with the data and the pipeline.

import { byId, h, render } from "./dom.js";
import { moment, plural } from "./format.js";
import { FIRM, state } from "./store.js";
import { bookLink, empty, heading, tag } from "./widgets.js";

const PROBLEMS_SHOWN = 50;
const TONES = { breach: "bad", escalated: "bad", final: "bad", red: "bad", ok: "good", cleared: "good", green: "good" };

function alertTag({ kind, state: alertState, zone }) {
  if (alertState === "zone") return tag(TONES[zone] ?? "warning", `${zone ?? "no"} zone`);
  const text = { limit: alertState, backtest: `${alertState} exception`, data: `data ${alertState}` }[kind];
  return tag(TONES[alertState] ?? "warning", text);
}

function notice(key, label, book, time, message) {
  return h(
    "li.notice",
    { key },
    h("div.title", null, label, h("span.clipped", null, book && bookLink(book)), time && h("time.muted", null, moment(state.firm, time))),
    h("p", { title: message }, message),
  );
}

export function drawAlerts() {
  const { alerts, books } = state.firm;
  const row = (alert) => notice(alert.id, alertTag(alert), books.has(alert.book) && alert.book, alert.ts, alert.message);
  render(
    byId("alerts"),
    heading("Alerts"),
    alerts.length ? h("ul.scrolls", { tabindex: 0 }, alerts.map(row)) : empty("None yet."),
  );
}

export function drawProblems() {
  const { faults, books, reload_error, failing_receivers, rejected_events } = state.firm;
  const problem = (name, message, since) => ({ name, message, since });
  const covered = (text) => faults.some(({ subject }) => subject && text.includes(subject));
  const all = [
    reload_error && problem("reload refused", `The old limits still apply. ${reload_error}`),
    ...Object.entries(failing_receivers).map(([receiver, count]) =>
      problem("undelivered", `${plural(count, "alert")} waiting for ${receiver}`),
    ),
    rejected_events > 0 && problem("rejected", `${plural(rejected_events, "event")} rejected; the rejected output has the reasons`),
    ...faults.map((fault) => problem(fault.fault.replaceAll("_", " "), fault.message, fault.since)),
    ...(books.get(FIRM).snapshot?.problems ?? []).filter((text) => !covered(text)).map((text) => problem("incomplete", text)),
  ].filter(Boolean);
  const row = ({ name, message, since }) => notice(message, tag("warning", name), null, since, message);
  render(
    byId("problems"),
    heading("Data problems", all.length ? h("span.count", null, all.length) : tag("good", "none")),
    all.length > 0 && h("ul.scrolls", { tabindex: 0 }, all.slice(0, PROBLEMS_SHOWN).map(row)),
  );
}
