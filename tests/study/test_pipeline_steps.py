"""ApplyFunction and FeatureBank in a config."""

from skdiffusion import load_pipeline

STEPS = """
[[method]]
name = "nested"
[[method.steps]]
filter = "FeatureBank"
filters = ["Median", { filter = "PeronaMalik", n_iter = 3, K = { low = 5, high = 80 } }]
[[method.steps]]
filter = "ApplyFunction"
function = "scipy.ndimage.gaussian_filter"
kw_args = { mode = "nearest", sigma = { low = 0.3, high = 0.6 } }
[[method.steps]]
filter = "Grayscale"
"""


def test_nested_parameters_are_searched_and_stored(folder, no_page):
    folder.write(more=STEPS).run()
    (row,) = (row for row in folder.table() if row["method"] == "nested")
    params = load_pipeline(folder.out / row["pipeline"]).get_params()
    assert 0.3 < params["applyfunction__kw_args__sigma"] < 0.6
    assert params["applyfunction__kw_args__mode"] == "nearest"
    assert 5 < params["featurebank__peronamalik__K"] < 80
    assert params["featurebank__peronamalik__K"] % 1
