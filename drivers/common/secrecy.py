"""Which parts of a station file are secret, so that no message shows them."""

import difflib
import re
from collections.abc import Iterator

HIDDEN = "(secret)"

_SECRET_WORDS = ("password", "secret", "token", "notify", "webhook", "credentials")
_PART_OF_SECRET_KEY = re.compile("pass|pw|psw|secret|token|key|notif|auth|login", re.IGNORECASE)
_LEAST_SIMILARITY = 0.75  # of a misspelt key to a secret word, from 0 to 1

# In some URLs even the host is a token, as in "ntfy://topic". So only the plain address of a device is shown whole.
_PLAIN_ADDRESS = re.compile(r"\s*(tcp|rtu|udp|http|https|mqtts?)://[\w.\[\]:-]*/?\s*", re.IGNORECASE)
_LOGIN = re.compile(r"[^\s/:@]+:(?!//)[^\s@]+@")  # "user:password@", also where a path has lost one of its slashes


def is_secret_key(key: str) -> bool:
    """Tell whether a key holds a secret, also if it is misspelt."""
    is_similar = difflib.get_close_matches(key.lower(), _SECRET_WORDS, cutoff=_LEAST_SIMILARITY)
    return bool(_PART_OF_SECRET_KEY.search(key) or is_similar)


def without_credentials(value: str) -> str:
    """Hide all of a URL that may hold a password or a token. Other text stays as it is."""
    is_url = "://" in value and not _PLAIN_ADDRESS.fullmatch(value)
    return HIDDEN if is_url or _LOGIN.search(value) else value


def without_logins(message: str) -> str:
    """Hide each "user:password@" in a message, such as the system's about a path that was written as a URL."""
    return _LOGIN.sub(lambda login: login[0] if login[0].endswith("user:password@") else f"{HIDDEN}@", message)


def without_secrets(value: object) -> object:
    """Copy a table, a list or a value, with each secret hidden."""
    if isinstance(value, dict):
        return {
            without_credentials(key): HIDDEN if _holds_secret(key, entry) else without_secrets(entry)
            for key, entry in value.items()
        }
    if isinstance(value, list):
        return [without_secrets(entry) for entry in value]
    return without_credentials(value) if isinstance(value, str) else value


def secret_values(value: object) -> Iterator[object]:
    """Yield the values of all secret keys, wherever they stand. Of a list, each entry is yielded too."""
    if isinstance(value, list):
        for entry in value:
            yield from secret_values(entry)
    elif isinstance(value, dict):
        for key, entry in value.items():
            if _holds_secret(key, entry):
                yield entry
                yield from entry if isinstance(entry, list) else ()
            else:
                yield from secret_values(entry)


def _holds_secret(key: str, value: object) -> bool:
    return not isinstance(value, dict) and is_secret_key(key)  # a table may be a channel called "bypass"
