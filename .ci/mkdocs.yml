site_name: simlate
docs_dir: ../docs
site_dir: ../build/site
strict: true
use_directory_urls: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [site.css]
plugins: [search]
hooks: [equations.py]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
  - toc:
      permalink: true

nav:
  - index.md
  - Studies of methods:
      - "Reproduce the paper": tutorials/paper.md
      - "Sweep a study": how-to/sweeps.md
      - "A new exposure mapping": tutorials/new-iem.md
      - "Simulate your own method": tutorials/own-method.md
      - "Add your own parts": how-to/extend.md
      - "Manage long runs": how-to/long-runs.md
  - A real trial:
      - "From a survey to an answer": tutorials/insurance.md
      - "From a file to a journal's table": tutorials/voters.md
      - "Plan a trial": how-to/plan.md
      - "Declare and draw a design": how-to/design.md
      - "Estimate effects": how-to/estimate.md
      - "Check a trial": how-to/check.md
  - Explanation:
      - "The method": explanation/method.md
      - "Estimators": explanation/estimators.md
      - "Intervals and tests": explanation/intervals.md
      - "Power": explanation/power.md
      - "Evidence": explanation/evidence.md
  - Reference:
      - "Glossary": reference/glossary.md
      - "Keys": reference/keys.md
      - "Configuration": reference/configuration.md
      - "Python": reference/api.md
      - "The field model": reference/field.md
      - "Built-in parts": reference/built-in.md
      - "Files": reference/files.md
      - "Results": reference/results.md
      - "Warnings": reference/warnings.md
      - "Performance": reference/performance.md
      - "Architecture": reference/architecture.md
