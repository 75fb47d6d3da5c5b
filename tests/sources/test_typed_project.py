"""A project as it is typed: its place, its port and its figures."""

import pytest

from pipeline.errors import InputError
from pipeline.sources.counties.fips import bundled_counties
from pipeline.sources.sites import find_site, states_near
from pipeline.sources.typed_project import read_project

CENTRES = bundled_counties().set_index("county")[["lat", "lon"]]


@pytest.mark.parametrize(
    ("typed", "name", "county", "point"),
    [
        (" montgomery  alabama", "Montgomery, AL", "01101", (32.37, -86.3)),
        ("1 Dexter Ave, Montgomery, AL 36104, USA", "Montgomery, AL", "01101", (32.37, -86.3)),
        ("Houston, TX", "Houston, TX", "48201", (29.76, -95.36)),
        ("Saint Louis, MO", "St. Louis, MO", "29510", (38.63, -90.2)),
        ("Charleston West Virginia", "Charleston, WV", "54039", (38.35, -81.63)),
        ("Washington DC", "Washington, DC", "11001", (38.9, -77.04)),
        ("32.3012, -86.3951", "Montgomery County, AL", "01101", (32.3012, -86.3951)),
        ("32°18'N 86°24'W", "Montgomery County, AL", "01101", (32.3, -86.4)),
        ("Houston County, TX", "Houston County, TX", "48225", None),
        ("Lowndes, AL", "Lowndes County, AL", "01085", None),
        ("MILLERSBURG, OR", "Millersburg, OR", "41043", None),
        ("36104-1234", "Montgomery County, AL", "01101", None),
        ("01101", "Hampden County, MA", "25013", None),  # a ZIP code, and not Montgomery's code
        ("Mount Vernon, IN 47620", "Posey County, IN", "18129", None),
    ],
)
def test_a_site_has_its_own_point_or_else_its_countys_centre(typed, name, county, point):
    site = find_site(typed)
    assert (site.name, site.county) == (name, county)
    assert (site.lat, site.lon) == pytest.approx(point or tuple(CENTRES.loc[county]), abs=1e-4)
    assert site.basis.startswith("the centre of") == (point is None)


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("Montgomery", "needs its state after a comma. That name is in AL, AR"),
        ("Jefferson Co", "needs its state"),
        ("Montgomry, AL", "Did you mean 'Montgomery'?"),
        ("Lownds County, AL", "Did you mean 'Lowndes County'?"),
        ("Montgomery, Alabma", "Did you mean 'Alabama'?"),
        ("Mount Vernon, IN", "each of Wabash County, IN and Posey County, IN"),
        ("Montgomery, AL 35203", "ZIP code 35203 is in Jefferson County, AL"),
        ("Montgomery, GA 36104", "ZIP code 36104 is in Montgomery County, AL"),
        ("99999", "no ZIP code known here"),
        ("West Virginia", "use --states"),
        ("32.37, 86.30", 'Did you mean "32.37, -86.3"?'),
        ("-86.30, 32.37", 'Did you mean "32.37, -86.3"?'),
        ("45.5, -73.6", "in no county"),
        ("Anchorage, AK", "do not reach Alaska"),
        ('=1+1"\n[x], AL', "no city or county known in Alabama"),
        ("", "no place known here"),
    ],
)
def test_an_unknown_or_ambiguous_site_is_refused_with_advice(typed, advice):
    with pytest.raises(InputError) as refusal:
        find_site(typed)
    assert advice in str(refusal.value)


def test_the_sites_own_state_comes_first_although_anothers_county_is_nearer():
    site = find_site("35.02, -90.05")._replace(county="28033")  # In Memphis, but said to be in MS.
    assert states_near(site, 75)[:3] == ["MS", "TN", "AR"]
    assert states_near(site, 0) == ["MS"]


def project(**flags):
    return read_project("32.37, -86.3", "CSX", **flags)


@pytest.mark.parametrize("typed", ["3000000", "$3,000,000", "3e6", "3M", "3 million", "$3,000k"])
def test_a_cost_is_read_as_people_write_it(typed):
    assert project(cost=typed).construction_cost == 3_000_000


@pytest.mark.parametrize(
    ("flag", "typed", "cause"),
    [
        ("cost", "3", "read as 3 dollars, which is implausibly few"),
        ("cost", "3,5M", "must be dollars"),
        ("cost", ",000,000", "a shell drops"),  # What is left of $3,000,000 and of $3.5M.
        ("cost", ".5M", "a shell drops"),
        ("cost", "3M euros", "must be dollars"),
        ("cost", "-3M", "must be dollars"),
        ("cost", "9e99", "implausibly many"),
        ("capacity", "20.000", "read as 20 lifts a year"),
        ("capacity", "20000 TEU", "must be lifts a year"),
        ("capacity", "$20,000", "must be lifts a year"),
        ("capacity", "nan", "must be lifts a year"),
        ("trains", "0", "must be above 0"),
        ("trains", "156", "implausibly many"),
        ("shuttle", "Mobil", "Did you mean 'Mobile'?"),
        ("shuttle", "Wilmington", "could be USILG or USILM"),
        ("shuttle", "USMOX", "Did you mean 'USMOB'?"),
    ],
)
def test_a_doubtful_figure_or_port_is_refused(flag, typed, cause):
    with pytest.raises(InputError, match=f"^--{flag} ") as refusal:
        project(**{flag: typed})
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("typed", "code"), [("usmob", "USMOB"), ("Port of Mobile, AL", "USMOB"), ("Norfolk", "USORF")]
)
def test_a_port_is_known_by_its_code_or_its_name(typed, code):
    assert project(shuttle=typed).port.code == code
