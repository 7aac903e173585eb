import numpy as np
from surveys import table


def test_unequal_weights_leave_a_share_too_few_cases(data):
    """Three respondents hold half of the weight, so the effective size is about 12."""
    data = data.assign(tall=(data.z > 1.5).astype(int), w=1.0)
    heavy = data.index[(data.r == 1) & (data.tall == 0)][:3]
    unequal = data.assign(w=np.where(data.index.isin(heavy), 120.0, 1.0))
    marks = [table(d, "estimates", "unadjusted", outcomes="tall").too_few for d in (data, unequal)]
    assert [mark.item() for mark in marks] == [False, True]
