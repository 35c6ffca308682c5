"""``python -m stsmc``: fit the UK drivers series, and print the estimates and a forecast."""

import stsmc as sts


def main() -> None:
    """Run the example."""
    drivers = sts.datasets.uk_road_casualties()["drivers"]
    model = sts.Level() + sts.Seasonal(12, form="trigonometric") + sts.Irregular()
    fit = model.fit(drivers, log=True)
    print(fit.summary())
    print("\nForecast of drivers killed or seriously injured, with 95% intervals\n")
    print(fit.forecast(12).round(1))
    print(f"\nstsmc {sts.__version__}, instruction set {sts.kernels.instruction_set()}")


if __name__ == "__main__":
    main()
