"""Tools that read parameters from a spectrum."""


class Lines: ...
