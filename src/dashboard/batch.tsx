export function BatchPage(_: { uuid: string }) {
  return null;
}
