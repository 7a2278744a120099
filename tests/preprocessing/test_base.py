import json

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils import estimator_checks

from qsfa_pl.preprocessing import Deskew, GradientFeatures

both = pytest.mark.parametrize("kind", [Deskew, GradientFeatures])
PIXELS = np.random.default_rng(0).integers(0, 256, (200, 900), np.uint8)


@estimator_checks.parametrize_with_checks([Deskew(), GradientFeatures()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@both
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform_pandas",
    ],
)
def test_scikit_learn_checks_of_names(kind, check):
    getattr(estimator_checks, check)(kind.__name__, kind())


@both
def test_pandas_in_and_out(kind):
    frame = pd.DataFrame(PIXELS[:2, :12], index=["p", "q"]).add_prefix("pixel")
    model = kind((3, 4)).set_output(transform="pandas")
    result = model.fit_transform(frame)
    assert list(result.index) == ["p", "q"]
    assert list(result.columns) == list(model.get_feature_names_out())
    assert {name for name in vars(model) if name.endswith("_")} == {
        "n_features_in_",
        "feature_names_in_",
        "image_shape_",
    }


@both
def test_types_chunks_and_json_change_nothing(kind):
    X = PIXELS.astype(float)
    X.flags.writeable = False
    model = kind((20, 45)).fit(X)
    expected = np.vstack([model.transform(row[None]) for row in X])
    assert_allclose(model.transform(X), expected, atol=1e-10)
    copy = kind(**json.loads(json.dumps(model.get_params())))
    assert_allclose(copy.fit_transform(PIXELS), expected, atol=1e-4 * expected.max())
    assert copy.transform(PIXELS).dtype == np.float32


@both
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("n_features", "shape"), [(1, (1, 1)), (16, (4, 4)), (6, (1, 6))])
def test_blank_images_and_inferred_shapes(kind, n_features, shape):
    model = kind()
    assert_array_equal(model.fit_transform(np.zeros((2, n_features))), 0)
    assert model.image_shape_ == shape


@both
@pytest.mark.parametrize("shape", [(3, 3), (-2, -3), (2.0, 3), 6, "23", (1, 2, 3)])
def test_bad_shapes(kind, shape):
    with pytest.raises(ValueError, match="image_shape"):
        kind(shape).fit(np.ones((1, 6)))


@both
def test_images_that_are_not_square_need_their_shape(kind):
    with pytest.raises(ValueError, match="image_shape"):
        kind().fit(np.ones((2, 8 * 7)))


def test_sparse_images_give_what_dense_ones_give():
    images = np.random.default_rng(0).random((3, 36)).round()
    found = Deskew().fit_transform(scipy.sparse.csr_array(images))
    np.testing.assert_array_equal(found, Deskew().fit_transform(images))
