"use strict";

function sortBy(heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.children) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const body = heading.closest("table").tBodies[0];
  const text = (row) => row.cells[heading.cellIndex].textContent;
  const rows = [...body.rows].sort((first, second) => {
    const [a, b] = [text(first), text(second)];
    if ((a === "n/a") !== (b === "n/a")) return a === "n/a" ? 1 : -1;
    return sign * (isNaN(a - b) ? a.localeCompare(b, "en", { numeric: true }) : a - b);
  });
  body.append(...rows);
}

for (const heading of document.querySelectorAll("th")) {
  heading.onclick = () => sortBy(heading);
  heading.onkeydown = (event) => event.key === "Enter" && sortBy(heading);
}

// The viewer has three square panels of one pixel for each millimetre.
const PANEL = 200;
const CENTRE = [0, -18, 10];
const AXES = [[1, 2], [0, 2], [0, 1]];

async function unpack(volume) {
  const bytes = Uint8Array.from(atob(volume.codes), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return { ...volume, codes: new Int8Array(await new Response(stream).arrayBuffer()) };
}

function codeAt(volume, point) {
  let index = 0;
  for (let axis = 0; axis < 3; axis++) {
    const row = volume.toVoxel[axis];
    const voxel = Math.round(row[0] * point[0] + row[1] * point[1] + row[2] * point[2] + row[3]);
    if (voxel < 0 || voxel >= volume.shape[axis]) return 0;
    index = index * volume.shape[axis] + voxel;
  }
  return volume.codes[index];
}

function pointAt(cursor, column, row) {
  const [across, up] = AXES[Math.floor(column / PANEL)];
  const point = [...cursor];
  point[across] = CENTRE[across] + (column % PANEL) - PANEL / 2;
  point[up] = CENTRE[up] + PANEL / 2 - row;
  return point;
}

function peakOf(volume) {
  let best = 0;
  volume.codes.forEach((code, index) => {
    if (Math.abs(code) > Math.abs(volume.codes[best])) best = index;
  });
  const [, ny, nz] = volume.shape;
  const voxel = [Math.floor(best / (ny * nz)), Math.floor(best / nz) % ny, best % nz];
  // Output grids lie along the world's axes.
  return volume.toVoxel.map((row, axis) => Math.round((voxel[axis] - row[3]) / row[axis]));
}

async function startViewer(packed) {
  const [canvas, choice, threshold, readout] = ["slices", "map", "threshold", "readout"].map((id) =>
    document.getElementById(id));
  const context = canvas.getContext("2d");
  const template = await unpack(packed.template);
  let map, cursor;

  function draw() {
    const picture = context.createImageData(canvas.width, canvas.height);
    const least = Math.max(1, threshold.valueAsNumber);
    for (let row = 0; row < canvas.height; row++) {
      for (let column = 0; column < canvas.width; column++) {
        const point = pointAt(cursor, column, row);
        const [code, grey] = [codeAt(map, point), 2 * codeAt(template, point)];
        const light = 60 + 1.4 * Math.abs(code);
        let colour = [grey, grey, grey];
        if (Math.abs(code) >= least) colour = code > 0 ? [235, light, 0] : [0, light, 255];
        if (AXES[Math.floor(column / PANEL)].some((axis) => point[axis] === cursor[axis])) {
          colour = colour.map((value) => value / 2 + 60);
        }
        picture.data.set([...colour, 255], 4 * (row * canvas.width + column));
      }
    }
    context.putImageData(picture, 0, 0);
    const value = (code) => ((code * map.largest) / 127).toPrecision(2);
    readout.textContent = `${value(codeAt(map, cursor))} at ${cursor.join(", ")} mm. ` +
      `Shown: sizes from ${value(least)} to ${value(127)}.`;
  }

  choice.onchange = async () => {
    map = await unpack(packed.maps[choice.selectedIndex]);
    cursor = peakOf(map);
    draw();
  };
  await choice.onchange();
  threshold.oninput = draw;
  canvas.onpointerdown = canvas.onpointermove = (event) => {
    if (event.buttons !== 1) return;
    const scale = canvas.width / canvas.clientWidth;
    const column = Math.min(canvas.width - 1, Math.max(0, Math.floor(event.offsetX * scale)));
    cursor = pointAt(cursor, column, Math.floor(event.offsetY * scale));
    draw();
  };
}

const packedMaps = document.getElementById("maps");
if (packedMaps) startViewer(JSON.parse(packedMaps.textContent));
