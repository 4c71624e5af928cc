"""AnnData and sparse matrices are taken, and any other object is refused at once."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from brand_nb import Brand, BrandWarning, Logbook, read_table

RNG = np.random.default_rng(0)
KINDS = np.repeat(["B", "T"], 40)
COUNTS = RNG.poisson(np.where((KINDS == "B")[:, None], [9, 1, 3, 1], [1, 9, 3, 1])).astype(float)
GENES = pd.Index(["CD19", "CD3", "ACTB", "ID"], dtype=object)


def cells(matrix=sparse.csr_matrix):
    names = pd.Index([f"cell {i}" for i in range(80)], dtype=object)
    obs = pd.DataFrame({"kind": pd.Categorical(pd.Index(KINDS, dtype=object))}, names)
    obs = obs.assign(donor=np.arange(80) // 2)
    return anndata.AnnData(matrix(COUNTS), obs, pd.DataFrame(index=GENES))


@pytest.fixture(scope="module")
def expected():
    return Brand(random_state=0).fit(COUNTS, KINDS).check(COUNTS).p_values.to_numpy()


@pytest.mark.parametrize("matrix", [sparse.csr_matrix, sparse.coo_array, sparse.dok_array])
def test_a_sparse_matrix_is_its_dense_one(matrix, expected):
    model = Brand(random_state=0).fit(matrix(COUNTS), KINDS)
    np.testing.assert_array_equal(model.check(matrix(COUNTS)).p_values, expected)


def test_a_sparse_matrix_too_large_to_fill_is_refused():
    with pytest.raises(ValueError, match="X is sparse, and would fill 30,000,000,000 cells"):
        Brand().fit(sparse.csr_array((10**6, 30_000)), np.zeros(10**6))


@pytest.mark.filterwarnings("ignore::brand_nb.BrandWarning")
@pytest.mark.parametrize("matrix", [sparse.csr_matrix, np.array])
def test_anndata_has_its_labels_in_obs(matrix, expected, tmp_path):
    model = Brand(random_state=0).fit(cells(matrix), "kind")
    check = model.check(cells(matrix)[:, ::-1], "kind")
    np.testing.assert_array_equal(check.p_values, expected)
    assert check.to_frame().claim.to_dict() == cells().obs.kind.to_dict()
    assert (model.check(cells(), "B").to_frame().claim == "B").all()
    assert len(Logbook(tmp_path / "book", model).add(cells(), "kind", groups="donor").passed) == 40
    with pytest.raises(ValueError, match="y='type' is not among the columns 'kind', 'donor'"):
        Brand().fit(cells(), "type")


def test_an_h5ad_file_names_its_other_matrices(tmp_path):
    held = cells()
    held.layers["log"], held.obsm["X_pca"] = np.log1p(COUNTS), COUNTS[:, :2]
    with anndata.settings.override(allow_write_nullable_strings=True):
        held.write_h5ad(path := tmp_path / "atlas.h5ad", convert_strings_to_categoricals=False)
    X, y, groups = read_table(path, "kind", group="donor")
    pd.testing.assert_frame_equal(X, held.to_df(), check_index_type=False, check_column_type=False)
    assert [*y] == [*KINDS] and groups.nunique() == 40
    assert "not 'log', 'X_pca'" in X.attrs["notes"][0]
    np.testing.assert_array_equal(read_table(path, "kind", sheet="X_pca")[0], COUNTS[:, :2])
    with pytest.warns(BrandWarning, match="Set aside 'kind', 'donor'"):
        assert read_table(path)[1] is None


class Endless:
    """NumPy would unpack this for ever."""

    shape = (400, 1000)

    def __len__(self):
        return 400

    def __getitem__(self, _):
        raise AssertionError("An item was asked for.")


@pytest.mark.parametrize(
    ("X", "y"), [(Endless(), KINDS), ([Endless()], KINDS), (COUNTS, Endless())]
)
def test_an_unknown_object_is_refused_untouched(X, y):
    with pytest.raises(TypeError, match="Its type is Endless"):
        Brand().fit(X, y)
