"""Recognise an address outside the United States, and above all one in Canada or Mexico."""

import re

from pipeline.sources.counties.fips import plain_name

_HOME = re.compile(r"(u ?s( ?a)?|united states( of america)?|america|domestic|840|n ?a)?")
# By name, and by the codes of ISO 3166.
_COUNTRIES = {"Canada": "canada|can|ca|124", "Mexico": "mexico|mex|mx|484"}
# Provinces and states, by name and by their usual short forms. BC and NL are in both countries.
_REGIONS = {
    "Canada": "ab|bc|mb|nb|nl|ns|nt|nu|on|ont|pe|pei|pq|qc|que|sk|yt|alberta|british columbia"
    "|manitoba|new brunswick|newfoundland.*|nova scotia|northwest territories|nunavut|ontario"
    "|prince edward island|quebec|saskatchewan|yukon",
    "Mexico": "ags|bc|bcs|cdmx|chih|coah|df|dgo|edomex|em|gj|gto|hgo|ja|jal|mich|n ?l|nle|pue|qro"
    "|qa|qt|sin|slp|son|tamps|tm|ver|aguascalientes|baja california.*|campeche|chiapas|chihuahua"
    "|(ciudad|estado) de mexico|coahuila.*|colima|durango|guanajuato|guerrero|hidalgo|jalisco"
    "|michoacan.*|morelos|nayarit|nuevo leon|oaxaca|puebla|queretaro|quintana roo|san luis potosi"
    "|sinaloa|sonora|tabasco|tamaulipas|tlaxcala|veracruz.*|yucatan|zacatecas",
}
_CANADIAN_POSTAL_CODE = re.compile(r"(?i)\b[a-z]\d[a-z][ -]?\d[a-z]\d\b")


def country_named(cell: str) -> str | None:
    """Return the country in a column of countries, or None for the United States or a blank."""
    plain = plain_name(cell) or cell.strip("-")
    if _HOME.fullmatch(plain):
        return None
    return next((name for name, forms in _COUNTRIES.items() if re.fullmatch(forms, plain)), cell)


def country_of_postal_code(text: str) -> str | None:
    """Only Canada's can be told by their form: Mexico's have five digits, as ZIP codes do."""
    return "Canada" if _CANADIAN_POSTAL_CODE.search(text) else None


def country_suggested(text: str) -> str | None:
    """Return the country that the end of an address suggests, as "Brampton, ON" does.

    Many such names are also places in the United States, so those must be tried first.
    """
    plain = plain_name(text)
    for country, endings in [("Canada", "canada|can"), ("Mexico", "(?<!new )mexico|mex|mx")]:
        if re.search(rf"\b({endings})$", plain):
            return country
    found = [name for name, forms in _REGIONS.items() if re.search(rf"\b({forms})( ca)?$", plain)]
    return country_of_postal_code(text) or " or ".join(found) or None
