"""The napari plugin. Only its functions import napari and Qt, so its modules load without them."""
