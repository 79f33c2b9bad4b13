/** The page's only style sheet. The content security policy names its digest. */
export const STYLES = `
:root {
  color-scheme: light dark;
  --page: #f5f6f8; --card: #fff; --ink: #1b2230; --quiet: #5b6577; --line: #e0e4ea; --edge: #8892a3; --link: #1f52c9;
  --good: #0d6b3c; --good-back: #ddf4e6; --bad: #a8231f; --bad-back: #fde6e4; --info-back: #e4ecfd;
  --custom: #6b35ad; --custom-back: #f0e7fb; --top: #1b2230;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #11151c; --card: #1a202b; --ink: #e5e9f0; --quiet: #9aa5b8; --line: #2c3544; --edge: #66728a; --link: #8fb2ff;
    --good: #7fdca8; --good-back: #163826; --bad: #ffa39d; --bad-back: #45201f; --info-back: #1d2d52;
    --custom: #d0b0f7; --custom-back: #33244a; --top: #0a0d12;
  }
}
* { box-sizing: border-box; }
body { margin: 0; background: var(--page); color: var(--ink); font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
a { color: var(--link); text-decoration: none; }
a:hover, dd a, td a { text-decoration: underline; }
:focus-visible { outline: 2px solid var(--link); outline-offset: 2px; }
main:focus-visible { outline: none; }
h1 { margin: 0 0 1rem; font-size: 1.65rem; line-height: 1.25; letter-spacing: -0.01em; }
h1.code { font-size: 1.15rem; }
h2, h3 { margin: 0; font-size: 1em; font-weight: 600; }
ol, ul, dl, dd { margin: 0; padding: 0; list-style: none; }
time { font-variant-numeric: tabular-nums; }
summary { cursor: pointer; }
main, .top > div, .bottom { max-width: 62rem; margin: 0 auto; padding: 0 1rem; }
main { padding-top: 1.75rem; }
.code, .id { font-family: ui-monospace, SFMono-Regular, Menlo, Consolas, monospace; font-size: 0.87em; }
.text { white-space: pre-wrap; }
.quiet, .entity, .arrow, .bottom, .eyebrow, .mark, dt { color: var(--quiet); font-weight: 400; }
.mark { font-style: italic; }
.sr, .skip:not(:focus) { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%); white-space: nowrap; }
.skip { position: absolute; margin: 0.5rem; padding: 0.4rem 0.8rem; background: var(--card); border-radius: 6px; }
.eyebrow { margin: 0 0 0.1rem; }
.bottom { display: flex; flex-wrap: wrap; gap: 0 1rem; align-items: center; justify-content: space-between; padding-block: 1.5rem 2.5rem; font-size: 0.85rem; }

.top { background: var(--top); }
.top > div { display: flex; flex-wrap: wrap; gap: 0.5rem 1rem; align-items: center; justify-content: space-between; padding-block: 0.6rem; }
.top :focus-visible { outline-color: #fff; }
.brand { color: #fff; font-size: 1.1rem; font-weight: 650; }
.look-up { display: flex; flex: 0 1 26rem; gap: 0.4rem; }
.look-up input { flex: 1; width: 0; }

input, select, button, .button {
  min-width: 0; height: 2.25rem; padding: 0 0.65rem; border: 1px solid var(--edge); border-radius: 6px;
  background: var(--card); color: var(--ink); font: inherit; font-size: 0.95rem;
}
button, .button { display: inline-flex; flex: none; align-items: center; padding: 0 1rem; font-weight: 550; cursor: pointer; }
.primary { border-color: var(--link); background: var(--link); color: var(--card); }
label { display: grid; gap: 0.15rem; min-width: 0; color: var(--quiet); font-size: 0.83rem; }
.filters { padding: 0.9rem 1rem; }
.row { display: grid; grid-template-columns: repeat(auto-fit, minmax(7.5rem, 1fr)); gap: 0.6rem; }
.actions { display: flex; flex-wrap: wrap; gap: 0.6rem 1rem; align-items: flex-end; margin-top: 0.7rem; }
.actions details { flex: 1 1 12rem; }
.actions summary { width: fit-content; color: var(--quiet); line-height: 2.25rem; }
.buttons { display: flex; gap: 1rem; align-items: center; margin-left: auto; }
.times, .relations, fieldset { display: flex; flex-wrap: wrap; gap: 0.5rem 0.6rem; align-items: flex-end; }
.times, .relations { margin-bottom: 1rem; }
.times label { flex: 0 1 16rem; }
fieldset { align-items: center; margin: 0; padding: 0; border: 0; }
.check { display: flex; gap: 0.4rem; align-items: center; min-height: 2rem; padding: 0 0.75rem 0 0.6rem; border: 1px solid var(--line); border-radius: 1rem; background: var(--card); color: var(--ink); font-size: 0.9rem; }
.check input { height: auto; margin: 0; accent-color: var(--link); }
.relations button { height: 2rem; }
.shortcuts, .tools, .export, .zones, .zones label { display: flex; flex-wrap: wrap; gap: 0.4rem 0.5rem; align-items: center; }
.shortcuts { gap: 1.25rem; margin: -0.4rem 0 0.85rem; }
.tools { margin-bottom: 0.85rem; font-size: 0.9rem; }
.tools > p { flex: 1 1 14rem; margin: 0; }
.export { margin-left: auto; }
.export button, .zones button, .zones input { height: 1.9rem; padding: 0 0.6rem; font-size: 0.85rem; font-weight: 400; }
.zones input { width: 9.5rem; }
.choice[open] { flex: 1 0 100%; }
.choice summary { width: fit-content; color: var(--quiet); line-height: 1.9rem; }
.choice .relations { margin: 0.4rem 0 0; }
.confirm { display: flex; flex-wrap: wrap; gap: 0.7rem 1rem; align-items: flex-end; padding: 0.9rem 1rem; }
.confirm label { flex: 1 1 18rem; }
.tabs { display: flex; gap: 1.5rem; margin-bottom: 1.1rem; border-bottom: 1px solid var(--line); }
.tabs a { margin-bottom: -1px; padding: 0.5rem 0; border-bottom: 2px solid transparent; color: var(--quiet); font-weight: 550; }
.tabs [aria-current] { border-color: var(--link); color: var(--ink); }
.pager { display: flex; gap: 0.6rem; justify-content: center; margin-top: 1.25rem; }

.card, .notice { margin: 0 0 0.85rem; border: 1px solid var(--line); border-radius: 10px; background: var(--card); }
.notice { padding: 1rem; color: var(--quiet); }
.success { border-color: var(--good); background: var(--good-back); color: var(--good); }
.problem { border-color: var(--bad); background: var(--bad-back); color: var(--bad); }
.card > header, .card > footer { display: flex; flex-wrap: wrap; gap: 0.2rem 0.75rem; align-items: baseline; padding: 0.6rem 1rem; }
.card > header { border-bottom: 1px solid var(--line); }
.card > header h2 a { color: var(--ink); }
.card > header time, .id { color: var(--quiet); }
.card > footer { gap: 0.2rem 1.25rem; padding-block: 0.45rem; border-top: 1px solid var(--line); font-size: 0.87rem; }
.undo { margin-left: auto; }
.zone { font-size: 0.85em; }
.event > p { margin: 0; }
.found { font-size: 0.9rem; }
mark { border-radius: 3px; background: var(--info-back); color: inherit; }
.badge.gone { min-width: 0; }
.id { order: 1; margin-left: auto; }
.context { display: flex; flex-wrap: wrap; gap: 0.3rem; font-size: 0.83rem; }
.context li { padding: 0.05rem 0.5rem; border-radius: 5px; background: var(--page); }
.events { padding: 0.3rem 1rem; }
.event { display: flex; flex-wrap: wrap; gap: 0.25rem 0.75rem; align-items: baseline; padding: 0.4rem 0; }
.event > .fields, .whole[open] { flex: 1 0 100%; padding-left: 6.4rem; }
.whole > summary { width: fit-content; color: var(--quiet); font-size: 0.87rem; }
.badge { display: inline-block; min-width: 5.9rem; margin-right: 0.25rem; padding: 0.05rem 0.5rem; border-radius: 5px; background: var(--page); color: var(--quiet); font-size: 0.78rem; text-align: center; vertical-align: 0.08em; }
.good, .new, ins, .is { background: var(--good-back); color: var(--good); }
.bad, .old, del, .was { background: var(--bad-back); color: var(--bad); }
.info { background: var(--info-back); color: var(--link); }
.custom { background: var(--custom-back); color: var(--custom); }
.fields { display: grid; grid-template-columns: 9.5rem minmax(0, 1fr); gap: 0.3rem 1rem; align-items: baseline; font-size: 0.93rem; }
.old, .new { display: inline-block; max-width: 100%; padding: 0 0.35rem; border-radius: 4px; vertical-align: top; }
.old a, .new a, .old .mark, .new .mark, .was a, .is a { color: inherit; }
.block { margin-top: 0.15rem; padding: 0.5rem 0.7rem; border-radius: 6px; background: var(--page); color: var(--ink); }
ins { text-decoration: underline; text-underline-offset: 0.2em; }
ins, del { border-radius: 3px; }
del + ins { margin-left: 0.15em; }
.gap { padding: 0 0.5em; color: var(--quiet); }
.section { margin: 1.5rem 0 0.6rem; font-size: 1.1rem; }
.state { padding: 0.8rem 1rem; }
.state h3 { margin-bottom: 0.45rem; }
table { width: 100%; border-collapse: collapse; table-layout: fixed; font-size: 0.93rem; }
th, td { padding: 0.35rem 0.6rem; text-align: left; vertical-align: top; }
th { color: var(--quiet); font-weight: 400; }
th:first-child { width: 22%; padding-left: 0; }
thead th { font-size: 0.83rem; }
tbody tr { border-top: 1px solid var(--line); }
.differs th { color: var(--ink); font-weight: 600; }

@media (max-width: 36rem) {
  input, select { font-size: 1rem; }
  .look-up, .times label { flex: 1 1 100%; }
  .event > .fields, .whole[open] { padding-left: 0; }
  .badge { min-width: 0; }
  .fields { grid-template-columns: minmax(0, 1fr); gap: 0; }
  .fields dd + dt { margin-top: 0.4rem; }
  dt { font-size: 0.83rem; }
  .context { order: 2; flex-basis: 100%; }
  .card > header { font-size: 0.9rem; }
  tr { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); }
  thead th:first-child { display: none; }
  tbody th:first-child, td[colspan] { grid-column: 1 / -1; width: auto; padding: 0.3rem 0.35rem 0; font-size: 0.83rem; }
  th, td { padding: 0.2rem 0.35rem; }
}
`;
