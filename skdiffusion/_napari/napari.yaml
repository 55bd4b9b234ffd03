name: skdiffusion
display_name: skdiffusion
categories: [Image Processing]
contributions:
  commands:
    - id: skdiffusion.open_panel
      title: Open the filter panel
      python_name: skdiffusion._napari.panel:open_panel
  widgets:
    - command: skdiffusion.open_panel
      display_name: Filter
