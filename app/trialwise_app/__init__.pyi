from .export import save_html as save_html
from .notebook import explore as explore
