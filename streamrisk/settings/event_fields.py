"""The `[fields]` section: the user's own names for the fields of events."""

from streamrisk.settings.fields import Section


class FieldNames(Section):
    pass
