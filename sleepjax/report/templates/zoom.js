// The stretch of the night that the figure shows. A click picks an epoch, and a drag zooms in.
class Zoom {
  constructor(figure, night, picked) {
    const n = night.model.length;
    Object.assign(this, { figure, night, n, first: 0, span: n, epoch: 0 });
    const [area, band] = [figure.querySelector(".area"), figure.querySelector(".band")];
    const share = (event) => {
      const { left, width } = area.getBoundingClientRect();
      return Math.min(Math.max((event.clientX - left) / width, 0), 0.999999);
    };
    let down = null;
    const ends = (event) => [share(down), share(event)].sort((a, b) => a - b);
    const release = () => {
      down = null;
      band.style.width = 0;
    };
    area.onpointerdown = (event) => {
      if (event.button) return;
      down = event;
      area.setPointerCapture(event.pointerId);
    };
    area.onpointermove = (event) => {
      if (!down) return;
      const [from, to] = ends(event);
      Object.assign(band.style, { left: `${100 * from}%`, width: `${100 * (to - from)}%` });
    };
    area.onpointercancel = release;
    area.onpointerup = (event) => {
      if (!down) return;
      const [from, to] = ends(event).map((x) => Math.floor(this.first + x * this.span));
      if (Math.abs(event.clientX - down.clientX) > 8) this.show(from, to + 1 - from);
      release();
      picked(from);
    };
    this.slider = figure.querySelector("input");
    this.slider.oninput = () => this.show(this.slider.valueAsNumber, this.span);
    addEventListener("resize", () => this.show(this.first, this.span));
  }

  by(factor) {
    const span = Math.min(Math.max(this.span / factor, 20), this.n);
    this.show(this.epoch + 0.5 - span / 2, span);
  }

  follow(epoch) {
    this.epoch = epoch;
    const isInside = epoch >= this.first && epoch < this.first + this.span;
    if (isInside) this.placeCursor();
    else this.show(epoch - this.span / 2, this.span);
  }

  show(first, span) {
    const { figure, n } = this;
    this.span = span = Math.min(Math.max(Math.round(span), 20), n);
    this.first = first = Math.min(Math.max(Math.round(first), 0), n - span);
    for (const svg of figure.querySelectorAll("svg")) {
      svg.setAttribute("viewBox", `${first} 0 ${span} ${svg.viewBox.baseVal.height}`);
    }
    for (const { style } of figure.querySelectorAll("img")) {
      Object.assign(style, { width: `${(100 * n) / span}%`, left: `${(-100 * first) / span}%` });
    }
    Object.assign(this.slider, { max: n - span, value: first, hidden: span === n });
    this.drawAxis();
    this.placeCursor();
  }

  placeCursor() {
    const { style } = this.figure.querySelector(".cursor");
    style.left = `${(100 * (this.epoch - this.first)) / this.span}%`;
    style.width = `${100 / this.span}%`;
  }

  drawAxis() {
    const axis = this.figure.querySelector(".axis");
    const most = Math.max(axis.clientWidth / 70, 3);
    const minutes = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440];
    const step =
      60 * (minutes.find((m) => this.span / 2 / m <= most) ?? 1440 * Math.ceil(this.span / 2880 / most));
    const zero = this.night.start ?? 0;
    const places = [];
    for (let at = Math.ceil((zero + 30 * this.first) / step) * step; ; at += step) {
      if ((at - zero) / 30 > this.first + this.span) break;
      places.push((at - zero) / 30);
    }
    const labels = places.map((place) => {
      const label = document.createElement("span");
      label.textContent = clock(this.night, 30 * place).slice(0, -3);
      label.style.left = `${(100 * (place - this.first)) / this.span}%`;
      return label;
    });
    axis.classList.remove("dense");
    axis.replaceChildren(...labels);
    for (const grid of this.figure.querySelectorAll(".grid")) {
      const { height } = grid.ownerSVGElement.viewBox.baseVal;
      grid.setAttribute("d", places.map((place) => `M${place} 0V${height}`).join(""));
    }
  }
}

// HH:MM:SS on the clock, or from the beginning if the recording has no start time.
function clock(night, onset) {
  const s = Math.round(night.start === null ? onset : (night.start + onset) % 86400);
  const parts = [s / 3600, (s / 60) % 60, s % 60];
  return parts.map((part) => String(Math.floor(part)).padStart(2, "0")).join(":");
}
