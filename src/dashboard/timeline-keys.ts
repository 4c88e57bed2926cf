const barsIn = (parent: Element) => [...parent.querySelectorAll<HTMLElement>('button')];

/** The lane's bar that is nearest to a horizontal position. */
function nearest(lane: Element | undefined, x: number): HTMLElement | undefined {
  const distanceOf = (bar: HTMLElement) => {
    const { left, right } = bar.getBoundingClientRect();
    return Math.max(left - x, x - right, 0);
  };
  return lane && barsIn(lane).sort((a, b) => distanceOf(a) - distanceOf(b))[0];
}

/** The chart is one stop for Tab. Left and right move along a GPU, and up and down move between GPUs. */
export function moveFocus(event: KeyboardEvent): void {
  const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -1, ArrowDown: 1 }[event.key];
  if (!step || event.altKey || event.metaKey) return;
  event.preventDefault();
  const [chart, from] = [event.currentTarget as HTMLElement, event.target as HTMLElement];
  const lanes = [...chart.querySelectorAll('.lane:has(button)')];
  const lane = from.closest('.lane');
  const { left, width } = (lane ? from : (lanes[0] ?? chart)).getBoundingClientRect();
  if (!lane) nearest(lanes[0], left + width / 2)?.focus();
  else if (/Up|Down/.test(event.key)) nearest(lanes[lanes.indexOf(lane) + step], left + width / 2)?.focus();
  else barsIn(lane)[barsIn(lane).indexOf(from) + step]?.focus();
}
