// The list of alerts, and the list of what is wrong with the data and the pipeline.

import { byId, h, render } from "./dom.js";
import { moment, plural } from "./format.js";
import { FIRM, change, state } from "./store.js";
import { bookLink, chooser, empty, heading, tag } from "./widgets.js";

const ROWS_SHOWN = 50;
const KINDS = [
  ["", "all"],
  ["limit", "limits"],
  ["backtest", "backtest"],
  ["data", "data"],
];
const TONES = { breach: "bad", escalated: "bad", final: "bad", red: "bad", ok: "good", cleared: "good", green: "good" };

function alertTag({ kind, state: alertState, zone }) {
  if (alertState === "zone") return tag(TONES[zone] ?? "warning", `${zone ?? "no"} zone`);
  const text = { limit: alertState, backtest: alertState === "final" ? "exception" : alertState, data: `data ${alertState}` }[kind];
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
  const { books } = state.firm;
  const alerts = state.firm.alerts.filter((alert) => !state.alertKind || alert.kind === state.alertKind);
  const row = (alert) => notice(alert.id, alertTag(alert), books.has(alert.book) && alert.book, alert.ts, alert.message);
  render(
    byId("alerts"),
    heading("Alerts", chooser("Kind of alert", KINDS, state.alertKind, (alertKind) => change({ alertKind }))),
    alerts.length ? h("ul.scrolls", { tabindex: 0 }, alerts.slice(0, ROWS_SHOWN).map(row)) : empty("None lately."),
  );
}

export function drawProblems() {
  const { faults, books, reload_error, failing_receivers, rejected_events } = state.firm;
  const problem = (name, message, since) => ({ name, message, since });
  const covered = (text) => faults.some(({ message }) => message === text);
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
    all.length > 0 && h("ul.scrolls", { tabindex: 0 }, all.slice(0, ROWS_SHOWN).map(row)),
  );
}
