"""The page's style sheet."""

CSS = """
:root { color-scheme: light; --line: #dde1e6; --quiet: #59636e; }
* { box-sizing: border-box; }
body { margin: 0 auto; max-width: 1080px; padding: 2rem 1.25rem 3rem; background: #fff;
  color: #1f2328; font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { font-size: 1.75rem; line-height: 1.2; margin: .1rem 0 .75rem; }
h2 { font-size: 1.2rem; margin: 2.25rem 0 .75rem; padding-bottom: .3rem;
  border-bottom: 1px solid var(--line); }
h3 { font-size: 1rem; margin: 1.5rem 0 .5rem; }
p { margin: .5rem 0; }
.quiet, dt, figcaption small { color: var(--quiet); font-size: .85rem; }
.status { display: inline-block; padding: 0 .6em; border-radius: 1em; font-weight: 600;
  white-space: nowrap; background: #ffe3e0; color: #9a1c12; }
.solved { background: #d9f5e0; color: #11602b; }
.running, .settled, .completed, .estimated { background: #e2edf9; color: #144a86; }
.limit, .waiting { background: #fff1c9; color: #6f4e00; }
.warning { padding: .4rem .75rem; border-left: 4px solid #e69f00; background: #fff8e5; }
dl { display: grid; grid-template-columns: repeat(auto-fit, minmax(9.5rem, 1fr)); gap: .6rem;
  margin: 1rem 0; }
dl div { padding: .55rem .75rem; border-radius: 6px; background: #f4f6f8; }
dd { margin: 0; font-size: 1.05rem; font-weight: 600; }
.scroll { overflow: auto; max-height: 32rem; margin: .75rem 0; }
table { border-collapse: collapse; min-width: min(100%, 24rem); font-size: .92rem; }
th, td { padding: .3rem .75rem; border-bottom: 1px solid var(--line); text-align: right; }
td { white-space: nowrap; }
td, dd { font-variant-numeric: tabular-nums; }
th { overflow-wrap: normal; }
th bdi { display: inline-block; width: max-content; max-width: min(26rem, 45vw);
  overflow-wrap: anywhere; vertical-align: top; }
th:first-child { text-align: left; padding-left: 0; }
tbody th { font-weight: 400; }
thead th { position: sticky; top: 0; background: #fff; vertical-align: bottom; }
.run { white-space: nowrap; }
.run i { display: inline-block; width: 1.7em; margin-right: .45em; vertical-align: middle; }
.run bdi { white-space: normal; }
.legend { display: flex; flex-wrap: wrap; gap: .1rem 1.4rem; margin: .5rem 0; padding: 0;
  list-style: none; }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 24rem), 1fr));
  gap: 1.25rem 2rem; margin: 1rem 0; }
figure { margin: 0; break-inside: avoid; }
figcaption { font-weight: 600; }
figure small { display: block; color: var(--quiet); font-size: .85rem; font-weight: 400; }
svg text { font-size: 12px; fill: #1f2328; }
.ring { width: 100%; max-width: 36rem; margin: 1rem auto; }
.ring .remark { font-size: 11px; fill: var(--quiet); }
.ring ol { columns: 9rem; font-size: .85rem; }
.intervals { max-width: 44rem; margin: 1rem 0; }
img, svg { display: block; width: 100%; height: auto; }
@media print { .scroll { max-height: none; overflow: visible; } }
"""
