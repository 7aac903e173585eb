"""The words by which surveys mark a missing answer."""

import re

NO_ANSWER = re.compile(
    r"refus|declin|n.?t know|\bdk\b|missing|n/a|\bna\b|no (answer|response|data)|unknown|skip"
    r"|\biap\b|inapp|\bniu\b|prefer not|invalid"
    r"|can.?t (choose|say)|wei(ß|ss) nicht|keine angabe|verweigert|ne sait|sans r[ée]ponse|no sabe"
    r"|no contesta|weet niet|non (sa|risponde)\b|n[ãa]o sabe"
    r"|not (app|asc|ask|ans|avail|in univ|rep|sure|stated|known)",
    re.IGNORECASE,
)
