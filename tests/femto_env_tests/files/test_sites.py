"""Site lists of the kinds that people publish."""

import gzip
import json
import zipfile

import numpy as np
import pytest

from femto_env import Scenario, load_instance
from tests.sample_files import INPUTS, NEXT, site_steps, workbook


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("xy-degrees.csv", [*NEXT, 304.7, -122.3]),
        ("xy-and-latlon.csv", [-194.7, 222.1]),
        ("xy-feet.csv", [1000, 0]),
        *(
            (name, NEXT)
            for name in ("latlon-pair.csv", "latlon-pair-2.csv", "wkt.csv", "prefixed.csv")
        ),
        *((name, [223.0, 111.2]) for name in ("tab3.csv", "semi3.csv")),
        ("comment-rows.csv", [40, 40]),
        ("sites.csv.gz", [0, 0, *NEXT]),
    ],
)
def test_published_site_lists(name, expected):
    assert site_steps(INPUTS / name) == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x (ft),y (ft)\n0,0\n1000,0", [304.8, 0]),
        ("Easting_km;Northing_km\n320,1;5812\n320,3;5812,1", [200, 100]),
        ("# my x, y in metres\n# x y\n1.0e+01 2.0e+01\n3.0e+01 5.0e+01", [20, 30]),
        ("POINT_X,POINT_Y\n500000,200000\n500100,200000\n,", [100, 0]),
        ("Site locations\nSiteLatitude,SiteLongitude\n48.2130,16.3600\n48.2141,16.3627", NEXT),
        ("id;Geo Point\n1;48.2130, 16.3600\n2;48.2141, 16.3627\n3;", NEXT),
        ('"lon/lat"\n"[16.3600, 48.2130]"\n"[16.3627, 48.2141]"', NEXT),
        ('Location 1\n"1 Main St\n(48.2130, 16.3600)"\n"2 Main St\n(48.2141, 16.3627)"', NEXT),
        (
            "geom,x,y\nSRID=4326;POINT Z (16.36 48.213 9),1,2\nMULTIPOINT ((16.3627 48.2141)),3,4",
            NEXT,
        ),
        ("lat;lon\n48°12'46.8\" S;16.3600 W\n48°12'50.76\"S;16.3627° W", [-200.7, -122.3]),
        ("Access point survey\nRevision 1.2\nx,y\n0,0\n30,40", [30, 40]),
    ],
    ids=range(11),
)
def test_sites_in_other_forms(tmp_path, text, expected):
    (tmp_path / "sites.csv").write_text(text)
    assert site_steps(tmp_path / "sites.csv") == pytest.approx(expected, abs=0.2)


def test_geojson_and_workbooks(tmp_path):
    points = [{"type": "Point", "coordinates": p} for p in ([16.36, 48.213], [16.3627, 48.2141, 9])]
    content = {"features": [{"geometry": each} for each in (*points, None)]}
    (tmp_path / "s.geojson.gz").write_bytes(gzip.compress(json.dumps(content).encode()))
    assert site_steps(tmp_path / "s.geojson.gz") == pytest.approx(NEXT, abs=0.2)
    rows = [["Title"], ["x_m", "y_m"], [1.234, 0], [2, 5]]
    assert site_steps(workbook(tmp_path / "s.xlsx", rows)) == pytest.approx([0.766, 5])
    rows = [line.split(",") for line in (INPUTS / "comment-link.csv").read_text().splitlines()]
    link = load_instance(INPUTS / "comment-link.csv")
    assert link.shape == (1, 1, 1) and link == load_instance(workbook(tmp_path / "l.xlsx", rows))


def sites(tmp_path, text):
    (tmp_path / "sites.csv").write_text(text)
    return np.array(Scenario(sites=tmp_path / "sites.csv").sites)


def test_degrees_become_metres(tmp_path):
    # At 45°, a degree on the WGS 84 ellipsoid is 78,847 m eastwards and 111,132 m northwards.
    expected = np.array([[-394.235, -555.66], [394.235, 555.66]])
    for west, east in ((7, 7.01), (179.995, -179.995)):
        text = f'ID,LATITUDE,LONGITUDE,NAME\n1,44.995,{west},"a, b"\n2,45.005,{east},c'
        np.testing.assert_allclose(sites(tmp_path, text), expected, atol=0.01)


def test_map_coordinates_are_centred(tmp_path):
    for header in ("x,y", "easting,northing"):
        text = f"{header}\n320000,5812000\n320200,5812100"
        assert sites(tmp_path, text).tolist() == [[-100, -50], [100, 50]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lat,lon\n144.9,-37.8", "line 2: the latitude is 144.9"),
        ("lat,lon\n-37.8,144.9\n,144.9", "line 3: the latitude is blank"),
        ("lat,lon\n-37.8,144.9\n-37.81,144.9\n0,0", "line 4: this site is too far"),
        ("a_lat,b_lat,lon\n1,2,3", "'a_lat', 'b_lat' could give the same"),
        ("x,y\n16.3612,48.2134\n13.0412,47.8012", "look like degrees"),
        ("name,location\na,hall", "The columns seen are 'name', 'location'"),
        ("wkt\nPOINT (1 2)\nLINESTRING (1 2)", "line 3: .* not a point"),
        ("a,b\n1,2", "no header.*columns seen are 'a', 'b'"),
    ],
)
def test_bad_sites_name_the_line(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        sites(tmp_path, text)


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
def test_sites_from_placemarks(tmp_path):
    wanted = [(-152, 0), (48, 122), (152, -122)]
    np.testing.assert_allclose(Scenario(sites=INPUTS / "sites.kml").sites, wanted, atol=1)
    with zipfile.ZipFile(tmp_path / "sites.kmz", "w") as archive:
        archive.write(INPUTS / "sites.kml", "doc.kml")
    np.testing.assert_allclose(Scenario(sites=tmp_path / "sites.kmz").sites, wanted, atol=1)
    text = (INPUTS / "sites.kml").read_text().replace("<name>a", "<name>&a;")
    (tmp_path / "s.kml").write_text(text.replace("<kml ", '<!DOCTYPE kml [<!ENTITY a "b">]><kml '))
    with pytest.raises(ValueError, match="entities are refused"):
        Scenario(sites=tmp_path / "s.kml")
