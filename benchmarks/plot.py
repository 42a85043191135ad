"""The plot of rpffs's time against GDAL's."""


def draw(ratios, path):
    from matplotlib.figure import Figure

    labels, results, targets = zip(*ratios, strict=True)
    figure = Figure(figsize=(8.5, 4.6), dpi=100, layout="constrained")
    axes = figure.subplots()
    colors = ["#2a6f97" if result <= target else "#d1772b" for _, result, target in ratios]
    axes.barh(labels, results, color=colors, height=0.6)
    axes.scatter(targets, labels, marker="|", s=260, color="black", label="target", zorder=3)
    for row, (result, target) in enumerate(zip(results, targets, strict=True)):
        axes.text(max(result, target) + 0.03, row, f"{result:.2f}", va="center")
    axes.axvline(1, color="grey", linewidth=1, linestyle=":", label="GDAL")
    axes.set_xlim(0, max(*results, *targets) + 0.2)
    axes.set_xlabel("Time as a share of GDAL's (shorter is better; orange misses its target)")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="center right", frameon=False, labelspacing=1)
    figure.savefig(path, metadata={"Software": None})
