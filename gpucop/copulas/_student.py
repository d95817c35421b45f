"""A class that models in pickles of forms 1 and 2 hold. Nothing reads its contents."""


class StudentLaw:
    pass
