// A reviewer's stages, as a log of [epoch, stage] that the browser keeps between visits.
// A null stage takes an epoch's back, and a null epoch takes back all of them.
class Corrections {
  constructor(night, changed) {
    Object.assign(this, { night, changed, key: `sleepjax-review-${night.id}`, isSafe: true });
    this.load();
    addEventListener("storage", (event) => {
      if (event.key !== this.key) return;
      this.load();
      changed();
    });
    addEventListener("beforeunload", (event) => this.isSafe || event.preventDefault());
  }

  load() {
    const fits = (value, low, stop) =>
      value === null || (Number.isInteger(value) && value >= low && value < stop);
    try {
      const { log, base } = JSON.parse(localStorage.getItem(this.key));
      this.log = log.filter(
        ([epoch, stage]) =>
          fits(epoch, 0, this.night.model.length) && fits(stage, -1, this.night.classes.length),
      );
      this.base = base === "scoring" && this.night.scoring ? "scoring" : "model";
    } catch {
      Object.assign(this, { log: [], base: "model" });
    }
    this.replay();
  }

  replay() {
    this.stages = new Map();
    for (const [epoch, stage] of this.log) {
      if (epoch === null) this.stages.clear();
      else if (stage === null) this.stages.delete(epoch);
      else this.stages.set(epoch, stage);
    }
  }

  store() {
    this.replay();
    try {
      localStorage.setItem(this.key, JSON.stringify({ log: this.log, base: this.base }));
      this.isSafe = true;
    } catch {
      this.isSafe = false;
    }
    this.changed();
  }

  set(epoch, stage) {
    this.log.push([epoch, stage]);
    this.store();
  }

  // Returns the epoch that it concerned, if there is one.
  undo() {
    const [epoch] = this.log.pop() ?? [null];
    this.store();
    return epoch;
  }

  startFrom(base) {
    this.base = base;
    this.store();
  }

  stageOf(epoch) {
    return this.stages.get(epoch) ?? this.night[this.base][epoch];
  }

  csv(onlyOwn) {
    const { model, classes, nights } = this.night;
    const rows = model.map((_, epoch) => {
      const source = this.stages.has(epoch) ? "review" : onlyOwn ? "" : this.base;
      const stage = (source && classes[this.stageOf(epoch)]?.cell) || "unscored";
      return [30 * epoch, 30, stage, source];
    });
    for (const { lights_off_s: off, lights_on_s: on } of nights) {
      if (off !== null) rows.push([off, 0, "Lights off", ""]);
      if (on !== null) rows.push([on, 0, "Lights on", ""]);
    }
    rows.sort((a, b) => a[0] - b[0] || a[1] - b[1]);
    return ["onset,duration,stage,source", ...rows, ""].join("\n");
  }

  download(onlyOwn) {
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([this.csv(onlyOwn)], { type: "text/csv" }));
    link.download = this.night.file;
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
    this.isSafe = true;
  }
}
