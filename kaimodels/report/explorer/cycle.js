/** The time course and its slider. `onFrame` gets 0 for the mean, and then 1, 2, … for each stretch. */
function cycle(onFrame) {
  const slider = byId("time"), chart = byId("course"), series = byId("series"), play = byId("play");
  let course, frame = 0, timer;

  const label = (id, ...texts) => texts.forEach((text, i) => { byId(id).children[i].textContent = text; });

  function drawCourse() {
    const values = course.series[series.selectedIndex]?.values ?? [];
    const known = values.filter((value) => value !== null);
    const low = Math.min(...known), high = Math.max(...known);
    const points = values.flatMap((value, i) => value === null ? [] : [
      `${i / (values.length - 1)},${0.97 - 0.94 * (high > low ? (value - low) / (high - low) : 0.5)}`]);
    chart.querySelector("polyline").setAttribute("points", points.join(" "));
    label("range", ...[high, low].map((value) => known.length ? rounded(value) : ""));
  }

  function go(next) {
    frame = next;
    const share = frame ? 1 / course.frames : 1, start = frame ? (frame - 1) * share : 0;
    const band = chart.querySelector("rect");
    band.setAttribute("x", start);
    band.setAttribute("width", share);
    const [from, to] = [start, start + share].map((each) => rounded(each * course.span));
    const words = `Widths are the ${frame ? "" : "mean "}flux from ${from} to ${to} ${course.unit}`;
    byId("moment").textContent = slider.ariaValueText = words.trim();
    byId("mean").ariaPressed = String(!frame);
    slider.value = Math.max(0, frame - 1);
    onFrame(frame);
  }

  function setPlaying(isPlaying) {
    clearInterval(timer);
    timer = isPlaying && setInterval(() => go(frame % course.frames + 1), 8000 / course.frames);
    play.textContent = isPlaying ? "Pause" : "Play";
  }

  function goByHand(next) {
    setPlaying(false);
    go(next);
  }

  function show(next) {
    const phase = course && frame ? frame / course.frames : 0, chosen = series.value;
    byId("cycle").hidden = !next;
    if (!next) return setPlaying(false);
    course = next;
    slider.max = course.frames - 1;
    chart.style.color = course.colour;
    series.replaceChildren(...course.series.map(({ name }) => new Option(name, name, false, name === chosen)));
    series.hidden = !course.series.length;
    label("span", "0", course.words, `${rounded(course.span)} ${course.unit}`);
    drawCourse();
    go(Math.ceil(phase * course.frames - 1e-9));
  }

  slider.oninput = () => goByHand(slider.valueAsNumber + 1);
  chart.onpointerdown = chart.onpointermove = (event) => {
    const { left, width } = chart.getBoundingClientRect();
    const under = Math.ceil((event.x - left) / width * course.frames);
    if (event.buttons) goByHand(Math.min(Math.max(under, 1), course.frames));
  };
  series.onchange = drawCourse;
  play.onclick = () => setPlaying(!timer);
  byId("mean").onclick = () => goByHand(0);
  return { show };
}
