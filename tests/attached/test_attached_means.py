from twins import assert_alike, twins


def test_every_form_of_means_equals_that_in_memory(files):
    script = (
        "$factor kind $yvar y $error p $offset %log(e) $where age < 60 $fit region + %log(age) + z "
        "$means (ratios) age=20,40 $means (grid) region $means (slope) age region $where age >= 60 $means (total) kind "
        "$yvar cost $error weibull $offset $where $fit x $means (slope times=1) x $means (total times=1) region"
    )
    assert_alike(twins(files), script)
