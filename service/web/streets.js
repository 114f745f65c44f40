// A street map under a plan. Each Web Mercator tile is stretched onto the plan by three of its corners.

import { blobOf } from "./api.js";
import { shape } from "./dom.js";

const TILE_PX = 256, EQUATOR_M = 40075017, RADIANS = Math.PI / 180;
const MOST_TILES = 80;

const cornerOf = (x, y, count) => [Math.atan(Math.sinh(Math.PI * (1 - (2 * y) / count))) / RADIANS, (360 * x) / count - 180];

// The zoom, and the columns and rows that cover a view.
function covering(view, { min_zoom: least, max_zoom: most }) {
  const [latitude, longitude] = view.centre, aroundM = EQUATOR_M * Math.cos(latitude * RADIANS);
  const zoom = Math.min(Math.max(Math.round(Math.log2((aroundM * view.pxPerM) / TILE_PX)), least), most), count = 2 ** zoom;
  const centre = [longitude / 360 + 0.5, 0.5 - Math.asinh(Math.tan(latitude * RADIANS)) / (2 * Math.PI)];
  const spans = centre.map((share, axis) => {
    // A little more than the view, since the two projections part.
    const middle = share + ((axis ? -1 : 1) * view.middle[axis]) / aroundM, half = (0.55 * view.size[axis]) / view.pxPerM / aroundM;
    const [first, last] = [middle - half, middle + half].map((edge) => Math.floor(edge * count));
    return Array.from({ length: Math.min(last - first, MOST_TILES) + 1 }, (_, index) => first + index);
  });
  const tiles = spans[0].flatMap((x) => spans[1].filter((y) => y >= 0 && y < count).map((y) => [x, y]));
  return { zoom, count, tiles: tiles.length > MOST_TILES ? [] : tiles };
}

// A file's tiles need the token, which an image cannot send.
async function load(image, url) {
  if (url.includes("://")) return image.setAttribute("href", url);
  const blob = await blobOf(url).catch(() => null);
  if (blob?.size && image.isConnected) image.setAttribute("href", URL.createObjectURL(blob));
}

export function drawStreets(layer, view, source) {
  const old = new Map([...layer.children].map((image) => [image.tile, image]));
  const { zoom, count, tiles } = covering(view, source);
  for (const [x, y] of tiles) {
    const tile = `${zoom}/${x}/${y}`;
    const image = old.get(tile) ?? layer.appendChild(Object.assign(shape("image", "", { width: 1.002, height: 1.002 }), { tile }));
    if (!old.delete(tile)) load(image, source.url.replace("{z}", zoom).replace("{x}", ((x % count) + count) % count).replace("{y}", y));
    const [corner, ...ends] = [[x, y], [x + 1, y], [x, y + 1]].map((each) => view.at(cornerOf(...each, count)));
    image.setAttribute("transform", `matrix(${[...ends.flatMap((end) => end.map((px, axis) => px - corner[axis])), ...corner]})`);
  }
  for (const image of old.values()) {
    URL.revokeObjectURL(image.getAttribute("href"));
    image.remove();
  }
}
