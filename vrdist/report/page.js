for (const button of document.querySelectorAll("[data-choose]")) {
  button.addEventListener("click", () => (document.body.dataset.axis = button.dataset.choose));
}
for (const figure of document.querySelectorAll("figure")) {
  const curves = [...figure.querySelectorAll("g[data-series]")];
  for (const key of figure.querySelectorAll(".legend button")) {
    const own = (curve) => curve.dataset.series === key.dataset.series;
    const fade = (on) => curves.forEach((c) => c.classList.toggle("faded", on && !own(c)));
    key.addEventListener("mouseenter", () => fade(!key.classList.contains("off")));
    key.addEventListener("mouseleave", () => fade(false));
    key.addEventListener("click", () => {
      const off = key.classList.toggle("off");
      curves.filter(own).forEach((curve) => curve.classList.toggle("off", off));
      fade(false);
    });
  }
}
