// One epoch of the signal on a canvas, negative up, with a grid of seconds and a scale bar.
class Trace {
  constructor(canvas, signal, base64, n) {
    Object.assign(this, { canvas, signal, codes: atob(base64), gain: 1 });
    this.places = new Int32Array(n).fill(-1);
    let place = 0;
    for (const [first, stop] of signal.kept) {
      for (let epoch = first; epoch < stop; epoch++) this.places[epoch] = place++;
    }
    canvas.style.height = `${24 + Math.max(220, 90 * signal.channels.length)}px`;
  }

  // Microvolts, with NaN in a gap.
  samples(epoch, channel) {
    const { samples, channels, step } = this.signal;
    const first = (this.places[epoch] * channels.length + channel) * samples;
    return Float32Array.from({ length: samples }, (_, i) => {
      const code = (this.codes.charCodeAt(first + i) << 24) >> 24;
      return code === -128 ? NaN : channels[channel].knee * Math.sinh(code * step);
    });
  }

  draw(epoch) {
    const { canvas, signal } = this;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    const pen = (this.pen = canvas.getContext("2d"));
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "12px system-ui, sans-serif";
    const floor = height - 20;
    for (let second = 0; second <= 30; second++) {
      const x = Math.round(((width - 1) * second) / 30) + 0.5;
      this.line(second % 5 ? "#EEE" : "#CCC", [x, 0], [x, floor]);
      const align = second === 0 ? "left" : second === 30 ? "right" : "center";
      if (second % 5 === 0) this.text(`${second} s`, x, height - 5, align);
    }
    if (this.places[epoch] < 0) {
      this.text("This epoch’s signal did not fit into the page.", width / 2, floor / 2, "center");
      return;
    }
    const row = floor / signal.channels.length;
    signal.channels.forEach((channel, i) => {
      this.drawChannel(channel, this.samples(epoch, i), width, row * i, row);
    });
  }

  drawChannel({ name, knee, band }, samples, width, top, row) {
    const { pen } = this;
    const span = (13 * knee) / this.gain;
    const y = (microvolts) => top + row / 2 + (microvolts * row) / span;
    const isUsual = span > 100 && span < 750;
    const bar = isUsual ? 75 : Number((span / 4).toPrecision(1));
    pen.setLineDash([4, 4]);
    for (const edge of [y(-bar / 2), y(bar / 2)]) this.line("#9CC9E4", [0, edge], [width, edge]);
    pen.setLineDash([]);
    pen.beginPath();
    samples.forEach((value, i) => {
      if (Number.isNaN(value)) return;
      const point = [(width * i) / samples.length, y(value)];
      if (Number.isNaN(samples[i - 1])) pen.moveTo(...point);
      else pen.lineTo(...point);
    });
    Object.assign(pen, { strokeStyle: "#222", lineWidth: 0.8, lineJoin: "round" });
    pen.stroke();
    pen.lineWidth = 3;
    this.line("#0072B2", [width - 6, y(-bar / 2)], [width - 6, y(bar / 2)]);
    pen.lineWidth = 1;
    this.text(`${bar} µV`, width - 4, y(-bar / 2) - 5, "right");
    this.text(`${name}, ${band}`, 4, top + 13, "left");
  }

  line(color, from, to) {
    this.pen.strokeStyle = color;
    this.pen.beginPath();
    this.pen.moveTo(...from);
    this.pen.lineTo(...to);
    this.pen.stroke();
  }

  text(words, x, y, textAlign) {
    const { pen } = this;
    pen.save();
    Object.assign(pen, { textAlign, fillStyle: "#222", strokeStyle: "white", lineWidth: 4 });
    pen.strokeText(words, x, y);
    pen.fillText(words, x, y);
    pen.restore();
  }
}
