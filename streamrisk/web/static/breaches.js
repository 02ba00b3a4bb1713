// The desk's to-do list: a card for each limit with an open breach or an increase.

import { acknowledge, approve, requestIncrease } from "./actions.js";
import { byId, h, render } from "./dom.js";
import { moment, money, percent } from "./format.js";
import { state } from "./store.js";
import { bookLink, clipped, empty, figure, heading, tag } from "./widgets.js";

const CARDS_SHOWN = 50;
const CAUSES = { trade: "by a trade", market: "by the market", limit: "by a lower limit" };

function cases({ limits, breaches }) {
  const found = new Map(limits.map((limit) => [limit.name, { name: limit.name, limit, breaches: [] }]));
  for (const breach of breaches) {
    // A reload can remove a limit whose breach is still to be acknowledged.
    if (!found.has(breach.limit)) found.set(breach.limit, { name: breach.limit, breaches: [] });
    found.get(breach.limit).breaches.push(breach);
  }
  return [...found.values()]
    .filter(({ limit, breaches }) => breaches.length || limit.increase)
    .map((item) => ({
      ...item,
      unacknowledged: item.breaches.some((breach) => !breach.acknowledged_by),
      pending: Boolean(item.limit?.increase && !item.limit.increase.approved_by),
      standing: item.limit?.state === "breach",
    }))
    .sort((a, b) => b.standing - a.standing || b.unacknowledged - a.unacknowledged || b.pending - a.pending);
}

function history(breaches) {
  const { firm } = state;
  const latest = breaches.reduce((a, b) => (Date.parse(b.ts) >= Date.parse(a.ts) ? b : a));
  const earlier = breaches.length > 1 ? `, and ${breaches.length - 1} before` : "";
  const cleared = latest.cleared ? `; cleared ${moment(firm, latest.cleared)}` : "";
  return [
    h("p.muted", null, `Breached ${moment(firm, latest.ts)} ${CAUSES[latest.cause]}${earlier}${cleared}`),
    latest.acknowledged_by && h("p", null, `✓ Acknowledged by ${latest.acknowledged_by}: ${latest.note}`),
  ];
}

function increaseLine({ max, expires, requested_by, approved_by, note }) {
  const terms = `${money(max)} until ${moment(state.firm, expires)}`;
  const text = approved_by
    ? `Raised to ${terms}, asked by ${requested_by}, approved by ${approved_by}`
    : `${requested_by} asks for ${terms}`;
  return h("p", null, note ? `${text}: ${note}` : text);
}

function card({ name, limit, breaches, unacknowledged, pending, standing }) {
  const book = limit?.book ?? breaches[0].book;
  const button = (text, onclick) => h("button.small", { key: text, "aria-label": `${text} ${name}`, onclick }, `${text}…`);
  const escalated = breaches.some((breach) => breach.escalated && !breach.acknowledged_by);
  return h(
    "li.card",
    { key: name, class: standing && "breach", "data-limit": name },
    h(
      "div.title",
      null,
      clipped("b", name),
      escalated && tag("bad", "escalated"),
      standing ? tag("bad", "breach") : tag("quiet", breaches.length ? "cleared" : pending ? "to approve" : "raised"),
    ),
    h(
      "p",
      null,
      bookLink(book),
      limit && [
        ` ${limit.measure} `,
        figure(state.firm.books.get(book)?.snapshot, limit.value),
        ` of ${money(limit.max)} (${percent(limit.utilization)})`,
      ],
    ),
    breaches.length > 0 && history(breaches),
    limit?.increase && increaseLine(limit.increase),
    h(
      "div.buttons",
      { key: "buttons" },
      unacknowledged && button("Acknowledge", () => acknowledge(name)),
      standing && button("Increase", () => requestIncrease(limit)),
      pending && button("Approve", () => approve(limit)),
    ),
  );
}

export function drawBreaches() {
  const all = cases(state.firm);
  const others = all.length - CARDS_SHOWN;
  render(
    byId("breaches"),
    heading("Open breaches", h("span.count", null, state.firm.breaches.length)),
    h("ul.scrolls", null, all.slice(0, CARDS_SHOWN).map(card)),
    all.length === 0 && empty("None."),
    others > 0 && empty(`And ${others} more limits; api/breaches lists them all.`),
  );
}
