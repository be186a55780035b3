"""What a column's name suggests. A name alone is seldom enough, so each check also looks at the values."""

import functools
import re

from evi_service.engine.tables.table import Column

_BOUNDARY = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})|(?<=[^\W\d])(?=\d)|[\W_]+")


@functools.lru_cache(maxsize=4096)
def _words(name: str) -> str:
    return " ".join(word for word in _BOUNDARY.split(name) if word).lower()


class Names:
    """A pattern for the whole of a name, as words in lower case: `PatientID2` is `patient id 2`."""

    def __init__(self, pattern: str) -> None:
        self._pattern = pattern
        self._fits = functools.lru_cache(maxsize=4096)(self._matches)

    def __contains__(self, column: Column) -> bool:
        return self._fits(column.name) or (column.caption is not None and self._fits(column.caption))

    def _matches(self, name: str) -> bool:
        return self._compiled.fullmatch(_words(name)) is not None

    @functools.cached_property
    def _compiled(self) -> re.Pattern[str]:
        return re.compile(self._pattern)


def with_word(words: str) -> Names:
    return Names(rf"(.* )?({words})( .*)?")


_PEOPLE = (
    "subject|subj|patient|pat|pt|pupil|participant|respondent|resp|person|individual|indiv|customer|cust|client|user|"
    "employee|student|member|donor|proband|paciente|sujet|teilnehmer"
)
_CLUSTERS = (
    "school|class|classroom|teacher|cluster|hospital|clinic|cent(er|re)|site|practice|doctor|physician|therapist|"
    "household|hh|family|mother|child|litter|herd|farm|animal|rat|mouse|cow|dog|chick|bird|tree|plant|plot|block|"
    "batch|firm|company|store|village|district|county|item|rater|judge|interviewer|pair|stratum|psu|nest|brood"
)
# Any other word that ends in id is taken for a compound, such as townid.
_WORD_IN_ID = r"\w*([aou]|c|lip|[ao]l|[aeu]p|[aiu]m|[aio]v|[bgao]r|[ir]g|[rao]b)id|.id|s[kl]id"
_NUMBER = "(no|nr|num|number|nummer|code|key)"

IDENTIFIER = Names(
    rf"(.* )?(id|ident|identifier|uuid)( \d+| {_NUMBER})?|id .*|({_PEOPLE}|{_CLUSTERS}|[psu]|case|record|study|usubj)id"
    rf"|(?!({_WORD_IN_ID})$)[a-z]+id|nr|seq ?no"
    rf"|idn(o|r|um)|(.* )?({_PEOPLE}|{_CLUSTERS}|case|record|account|serial|chart|order|invoice) ?{_NUMBER}"
    r"|subject|subj|patient|participant|respondent|person|individual|proband|mrn|ssn|seqn|(tele)?phone (no|number)"
)
CLUSTER = Names(f"{_PEOPLE}|{_CLUSTERS}")
NUMBERED = Names(rf".+{_NUMBER}")
CODE = Names(
    r"(.* )?(zip|zipcode|post ?code|postal|postalcode|plz|postleitzahl|cep|pincode|fips|icd|naics|sic|isco|nace|"
    r"drg|cpt|sku)( \d+)?|.* (code|cd)|code( .*)?|c[oó]digo( .*)?"
)
CATEGORY = Names(
    r"(.* )?(race|ethnicity|ethnic|religion|marital( status)?|occupation|industry|sector|region|state|province|"
    r"country|county|city|district|site|cent(er|re)|clinic|hospital|department|dept|branch|store|species|breed|"
    r"brand|colou?r|type|category|diagnosis|nationality|language|arm|treatment|group)"
)
COUNT = Names(
    r"freq|frequency|frequencies|(cell |row |case )?(count|counts|weights?)|cnt|n|nobs|n (obs|cases|people)|num|number|"
    r"total|cases|wt|w|f ?weight|freq (weight|wt)|anzahl|häufigkeit|effectifs?|frecuencia|(number|no|num|n) of .*"
)
FREQUENCY = Names("freq|f ?weight|freq(uency)? (weight|wt)")
_WEIGHT = "(weights?|wgt|wght|wt)"
SAMPLING_WEIGHT = Names(
    r"(.* )?(sampl(e|ing)|samp|survey|svy|design|post ?strat\w*|rak(ed|ing)|final|fnl|person|per|household|hh|pop|"
    rf"population|panel|probability|prob|p|d|analysis|analytic|respondent|expansion|calibrat\w+) ?{_WEIGHT}( .*)?"
    rf"|{_WEIGHT} (sampl(e|ing)|survey|design|final)|wt ?(mec|int|ss|fa)\w*( .*)?|pspwght|anweight|asecwt|llcpwt|"
    r"ipt?w|pw|expansion factor|gewichtung(sfaktor)?|pond[eé]ra(tion|dor)"
)
WEIGHT = Names(rf"{_WEIGHT}( \d+)?|w|gewicht|peso|poids")
TRIALS = Names(
    r"(.* )?(total|tot|trials?|tries|attempts|tested|exposed|treated|examined|sampled|at risk|denominator|size)"
    r"|total .*|n|m|ntotal|ntrials?|num|number|n (obs|subjects|patients)"
)
FAILURES = Names(
    r"(n |n|num |number )?(fail|fails|failed|failures?|alive|survived|survivors|controls|misses|missed|losses|lost|"
    r"negatives?|no|unaffected|healthy|incorrect|wrong|non ?events?|rejected|absent)"
)
DATE = with_word(r"\w*date|dob|datum|fecha|dt|birthday")
MOMENT = Names(
    r"(.* )?(day|time|timestamp|visit|start|end|born|admitted|admission|discharged?|enrolled|at|on)"
)
AMOUNT = with_word(
    "income|salary|wages?|pay|price|cost|amount|value|revenue|sales|gdp|pop|population|count|miles|mileage|km"
)
NEVER_ZERO = with_word(
    "bmi|glucose|glu|bp|sbp|dbp|blood ?pressure|systolic|diastolic|cholesterol|chol|height|pulse|heart rate"
)
PLACE = with_word("region|country|continent|market|territory|geo|zone|area|iso|nation|element")
