"""An alert in plain text, for the receivers that people read."""

from streamrisk.messages import Alert

_LISTED = 5


def headline(alert: Alert) -> str:
    """Such as `Limit breach: equities-var in equities`."""
    about = alert.limit or alert.fault or alert.measure
    where = alert.subject or alert.book
    joint = "for" if alert.subject else "in"
    return f"{alert.kind.capitalize()} {alert.state}: " + (f"{about} {joint} {where}" if about else where)


def evidence(alert: Alert) -> list[str]:
    """A line for the largest contributors and one for the latest trades, where the alert has them."""
    contributors = [f"{each.symbol} {each.amount:,.0f}" for each in alert.contributors or ()]
    trades = [
        f"{each.quantity:+,.12g} {each.symbol} in {each.book} ({each.id})" for each in alert.trades or ()
    ]
    return [
        f"{title}: {'; '.join(items[:_LISTED])}"
        for title, items in (("Contributions", contributors), ("Latest trades", trades))
        if items
    ]
