import torch


def test_only_the_first_photos_are_remembered_and_all_keep_their_values(import_script):
    made = []

    def make(index):
        made.append(index)
        return torch.full((1, 3), index, dtype=torch.half)

    remembered = import_script("training").Remembered(make, count=3)
    order = [2, 4, 0, 2, 3, 1, 4, 1]
    given = torch.cat([remembered(index) for index in order])
    assert given.dtype == torch.half
    assert given.tolist() == [[index] * 3 for index in order]
    assert made == [0, 2, 4, 3, 1, 4]
