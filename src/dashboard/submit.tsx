export function SubmitPage(_: { from: string | null }) {
  return null;
}
